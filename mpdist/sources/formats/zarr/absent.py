"""Counting the chunks of a Zarr array that are not stored, which zarr reads as the fill value."""

import asyncio
import itertools
import math
from collections.abc import Container
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.buffer import default_buffer_prototype

from mpdist.sources.formats.zarr import internals
from mpdist.sources.formats.zarr.encoding import chunk_key
from mpdist.sources.formats.zarr.store import LocationStore

_AT_ONCE = 64


def absent_chunks(array: "zarr.Array[Any]") -> tuple[int, int, frozenset[str]]:
    """How many chunks are absent, how many there should be, and the keys that are not stored."""
    keys: set[str] = set()
    total = math.prod(
        -(-size // side) for size, side in zip(array.shape, array.chunks, strict=True)
    )
    return total - internals.wait(_present(array, keys)), total, frozenset(keys)


async def _listed(array: "zarr.Array[Any]", prefix: str) -> Container[str] | None:
    if not (store := array.store).supports_listing:
        return None
    if not (array.shards and isinstance(store, LocationStore)):
        return {key async for key in store.list_prefix(prefix)}
    folder = store.location / array.path if array.path else store.location
    sizes = {prefix + name: size for name, size in (await asyncio.to_thread(folder.files)).items()}
    store.sizes |= sizes
    return sizes


async def _present(array: "zarr.Array[Any]", absent: set[str]) -> int:
    store, prefix = array.store, f"{array.path}/".lstrip("/")
    listed = await _listed(array, prefix)
    outer = array.shards or array.chunks

    async def count(place: tuple[int, ...]) -> int:
        key = chunk_key(array, place)
        if not (await store.exists(key) if listed is None else key in listed):
            absent.add(key)
            return 0
        return await _in_shard(array, key, place) if array.shards else 1

    grid = (range(-(-size // side)) for size, side in zip(array.shape, outer, strict=True))
    places, present = itertools.product(*grid), 0
    while batch := list(itertools.islice(places, _AT_ONCE)):
        present += sum(await asyncio.gather(*map(count, batch)))
    return present


async def _in_shard(array: "zarr.Array[Any]", key: str, place: tuple[int, ...]) -> int:
    """A shard's index has an offset and a length for each chunk, with all bits set if it is absent."""
    assert array.shards is not None
    options: Any = array.metadata.to_dict()["codecs"][0]  # type: ignore[index]
    options = options["configuration"]
    grid = [outer // inner for outer, inner in zip(array.shards, array.chunks, strict=True)]
    size = 16 * math.prod(grid)
    stored = size + 4 * sum(codec["name"] == "crc32c" for codec in options["index_codecs"])
    at_start = options.get("index_location") == "start"
    part = RangeByteRequest(0, stored) if at_start else SuffixByteRequest(stored)
    data = await array.store.get(key, default_buffer_prototype(), part)
    if data is None or len(data) < size:
        return 0
    lengths = np.frombuffer(data.to_bytes()[:size], np.int64)[1::2].reshape(grid)
    inside = tuple(
        slice(-(-(extent - index * outer) // inner))
        for extent, index, outer, inner in zip(
            array.shape, place, array.shards, array.chunks, strict=True
        )
    )
    return int((lengths[inside] != -1).sum())
