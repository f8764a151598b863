"""Errors for the chunks that are cut short, and that zarr would read without complaint.

Blosc trusts the length in a chunk's header, and reads on into whatever follows in memory. And zarr
takes the chunks that lie beyond the end of their shard for absent ones.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numcodecs
import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.codec import BytesBytesCodec
from zarr.abc.store import ByteRequest, RangeByteRequest, Store
from zarr.codecs import ShardingCodec
from zarr.storage import StorePath, WrapperStore

from mpdist._arrays import Array
from mpdist.sources.formats.zarr.encoding import codec_names, name_of

#: It ends with the length of the whole chunk, in four bytes.
_BLOSC_HEADER = 16


def _check_blosc(chunk: Any) -> None:
    data = memoryview(chunk).cast("B")
    stated = int.from_bytes(data[_BLOSC_HEADER - 4 : _BLOSC_HEADER], "little")
    if len(data) < max(stated, _BLOSC_HEADER):
        raise ValueError("a Blosc chunk is cut short")


class CheckedBlosc(numcodecs.Blosc):  # type: ignore[misc]
    def decode(self, buf: Any, out: Array | None = None) -> Any:
        _check_blosc(buf)
        return super().decode(buf, out)


@dataclass(frozen=True)
class _BloscCheck(BytesBytesCodec):
    """Follows Blosc among the codecs of version 3, and so sees each chunk before it does."""

    is_fixed_size = True

    async def _decode_single(self, chunk: Buffer, spec: Any) -> Buffer:
        _check_blosc(chunk.as_numpy_array())
        return chunk

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        return input_byte_length

    def to_dict(self) -> dict[str, Any]:
        return {"name": "mpdist.blosc_check"}


class _WholeShards(WrapperStore[Store]):
    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        data = await super().get(key, prototype, byte_range)
        least = byte_range.end - byte_range.start if isinstance(byte_range, RangeByteRequest) else 1
        if data is not None and len(data) < least:
            raise ValueError(f"the shard {key} is cut short")
        return data


def _checked(codecs: Iterable[Any]) -> Iterator[Any]:
    for codec in codecs:
        is_shard = isinstance(codec, ShardingCodec)
        yield replace(codec, codecs=tuple(_checked(codec.codecs))) if is_shard else codec
        if name_of(codec.to_dict()) == "blosc":
            yield _BloscCheck()


def _checked_v2(codec: Any) -> Any:
    return CheckedBlosc() if isinstance(codec, numcodecs.Blosc) else codec


def guarded(array: "zarr.Array[Any]") -> "zarr.Array[Any]":
    """The same array, for reading in this process: pickling would lose the checks."""
    metadata: Any = array.metadata
    names = set(codec_names(array))
    if names.isdisjoint(["blosc", "sharding_indexed"]):
        return array
    if metadata.zarr_format == 2:
        filters = tuple(map(_checked_v2, metadata.filters or ())) or None
        metadata = replace(metadata, compressor=_checked_v2(metadata.compressor), filters=filters)
    else:
        metadata = replace(metadata, codecs=tuple(_checked(metadata.codecs)))
    store = _WholeShards(array.store) if "sharding_indexed" in names else array.store
    return zarr.Array(zarr.AsyncArray(metadata, StorePath(store, array.path)))


def whole(array: "zarr.Array[Any]") -> Any:
    return guarded(array)[...]
