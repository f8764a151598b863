"""A read-only Zarr store on a `Location`, so that zarr's reads get its retries and its errors."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Never

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from mpdist.sources.formats.zarr.zipped import ZipFolder
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location


class LocationStore(Store):
    supports_writes = False
    supports_deletes = False

    def __init__(self, location: Location | ZipFolder) -> None:
        super().__init__(read_only=True)
        self.location = location
        #: Once it is known which chunks are absent, no other may go missing.
        self.absent: frozenset[str] | None = None

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return repr(self.location)

    @property
    def supports_listing(self) -> bool:
        return self.location.listable

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            data = await asyncio.to_thread(_read, self.location / key, byte_range)
        except MissingError:
            if self.absent is None or key in self.absent:
                return None
            raise
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.location / key).info) is not None

    async def set(self, key: str, value: Buffer) -> Never:
        raise PermissionError("the store is read-only")

    async def delete(self, key: str) -> Never:
        raise PermissionError("the store is read-only")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._below(prefix).files):
            yield f"{prefix.rstrip('/')}/{name}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._below(prefix).children):
            yield name

    def _below(self, prefix: str) -> Location | ZipFolder:
        return self.location / prefix.rstrip("/") if prefix else self.location


def _read(file: Location | ZipFolder, part: ByteRequest | None) -> bytes:
    if part is None:
        return file.read()
    if isinstance(part, RangeByteRequest):
        return file.read(part.start, part.end)
    if (info := file.info()) is None:
        raise MissingError(f"{file} does not exist")
    size = info["size"]
    return file.read(
        part.offset if isinstance(part, OffsetByteRequest) else max(0, size - part.suffix), size
    )
