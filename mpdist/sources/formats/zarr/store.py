"""A read-only Zarr store on a `Location`, so that zarr's reads get its retries and its errors."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any, Never, TypeVar

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store

from mpdist.sources.formats.zarr.zipped import ZipFolder
from mpdist.storage import in_flight
from mpdist.storage.errors import DeniedError, MissingError
from mpdist.storage.location import Location

T = TypeVar("T")

_DESCRIPTIONS = "zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata"


async def _waiting(request: Callable[..., T], *arguments: Any) -> T:
    """Not on the event loop's own threads, which are few, and also decode."""
    return await asyncio.wrap_future(in_flight.submit(request, *arguments))


class LocationStore(Store):
    supports_writes = False
    supports_deletes = False

    def __init__(self, location: Location | ZipFolder) -> None:
        super().__init__(read_only=True)
        self.location = location
        self._listable = location.listable
        #: Once it is known which chunks are absent, no other may go missing.
        self.absent: frozenset[str] | None = None
        #: Those of shards, whose index is at their end.
        self.sizes: dict[str, int] = {}
        #: The descriptions that were denied, and so were taken for absent.
        self.denied: set[str] = set()

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return repr(self.location)

    @property
    def supports_listing(self) -> bool:
        return self._listable

    def fetch(self, key: str, part: ByteRequest | None = None) -> Any:
        """Its bytes, or None if it is absent."""
        try:
            return _read(self.location / key, part, self.sizes.get(key))
        except MissingError:
            if self.absent is None or key in self.absent:
                return None
            raise
        except DeniedError as error:
            if self._listable:
                raise
            if key.rpartition("/")[2] in _DESCRIPTIONS:
                self.denied.add(key)
                return None  # zarr asks for those of both versions.
            raise DeniedError(
                f"{error}. Without the right to list, a chunk that is absent looks the same"
            ) from None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        data = await _waiting(self.fetch, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _waiting((self.location / key).info) is not None

    async def set(self, key: str, value: Buffer) -> Never:
        raise PermissionError("the store is read-only")

    async def delete(self, key: str) -> Never:
        raise PermissionError("the store is read-only")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await _waiting(self._below(prefix).files):
            yield f"{prefix.rstrip('/')}/{name}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await _waiting(self._below(prefix).children):
            yield name

    def _below(self, prefix: str) -> Location | ZipFolder:
        return self.location / prefix.rstrip("/") if prefix else self.location


def _read(file: Location | ZipFolder, part: ByteRequest | None, size: int | None) -> Any:
    if part is None:
        return file.buffer()
    if isinstance(part, RangeByteRequest):
        return file.buffer(part.start, part.end)
    if size is None:
        if (info := file.info()) is None:
            raise MissingError(f"{file} does not exist")
        size = info["size"]
    start = part.offset if isinstance(part, OffsetByteRequest) else max(0, size - part.suffix)
    return file.buffer(start, size)
