"""How an array's chunks are named and encoded, from Zarr metadata of either version."""

import sys
from collections.abc import Iterator
from typing import Any

import zarr


def chunk_key(array: "zarr.Array[Any]", place: tuple[int, ...]) -> str:
    """In its store, that of the chunk or the shard at this place in the grid."""
    return f"{array.path}/{array.metadata.encode_chunk_key(place)}".lstrip("/")


def name_of(codec: dict[str, Any]) -> str:
    return str(codec.get("name", codec.get("id"))).removeprefix("numcodecs.")


def _codecs(part: Any) -> Iterator[dict[str, Any]]:
    for key in "codecs", "filters", "compressor":
        listed = part.get(key) or ()
        for codec in listed if isinstance(listed, list | tuple) else [listed]:
            yield (own := codec if isinstance(codec, dict) else codec.get_config())
            yield from _codecs(own.get("configuration", {}))


def codec_names(array: "zarr.Array[Any]") -> list[str]:
    """In the order in which they are applied on writing, with those inside a shard after its own."""
    return list(map(name_of, _codecs(array.metadata.to_dict())))


def is_swapped(array: "zarr.Array[Any]") -> bool:
    """Whether the bytes of a number are stored in another order than this machine's."""
    settings = (own.get("configuration", {}) for own in _codecs(array.metadata.to_dict()))
    orders = {own.get("endian", sys.byteorder) for own in settings}
    return not array.dtype.isnative or bool(orders - {sys.byteorder})
