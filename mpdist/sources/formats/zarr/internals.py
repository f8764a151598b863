"""All that mpdist uses of zarr beyond its public interface, each with a way to do without."""

import asyncio
import os
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import zarr
from zarr.storage import LocalStore, StorePath

from mpdist.sources.formats.zarr.encoding import codec_names, is_swapped

try:
    import zarrs
except ImportError:
    zarrs = None  # type: ignore[assignment]

T = TypeVar("T")

#: These only move and compress bytes. Filters that compute, zarrs may round otherwise than zarr,
#: and it skips the codec crc32c where it reads a part of a chunk or a shard.
_LOSSLESS = {"bytes", "transpose", "sharding_indexed", "blosc", "zstd", "gzip", "zlib"}
#: The process that has started zarrs' threads. A child that is forked from it would wait for them.
_started: list[int] = []


def wait(work: Coroutine[Any, Any, T]) -> T:
    """On zarr's own event loop, to which a user's store may be bound; or else on a new one."""
    try:
        from zarr.core.sync import sync
    except ImportError:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, work).result()
    return sync(work)


def through_zarrs(array: "zarr.Array[Any]", folder: str) -> "zarr.Array[Any] | None":
    """The same array on a disk, decoded by zarrs; or None.

    The public way to choose a pipeline is a global setting, which would reach the user's own arrays.
    """
    if zarrs is None or not _LOSSLESS.issuperset(codec_names(array)):
        return None
    if array.dtype.kind == "c" and is_swapped(array):  # It would exchange the two parts.
        return None
    if _started[:1] not in ([], [os.getpid()]):
        return None
    _started[:] = [os.getpid()]
    try:
        store = LocalStore(folder, read_only=True)
        twin = zarr.AsyncArray(array.metadata, StorePath(store, array.path))
        pipeline = zarrs.pipeline.get_codec_pipeline_impl(array.metadata, store, strict=True)
        own = zarrs.ZarrsCodecPipeline(array.metadata, store, pipeline, None)
        object.__setattr__(twin, "codec_pipeline", own)
        return zarr.Array(twin)
    except Exception:  # It lacks a codec, or either library has changed.
        return None
