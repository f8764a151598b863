"""Sources that are read block by block."""

import math
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from mpdist import _clock
from mpdist._arrays import Array, wide
from mpdist.sources import dense
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs, Medium
from mpdist.sources.moments import Moments
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Axis, Window, as_slice

K = TypeVar("K")
T = TypeVar("T")

#: The bytes of blocks that one thread has in flight, and the most blocks, on disk and remotely.
_AHEAD_BYTES = 64 << 20
_AHEAD_LOCAL, _AHEAD_REMOTE = 2, 48
#: For a bucket, the threads of a process may take up to this share of its cache for more.
_AHEAD_SHARE = 0.25

#: When each thread that is streaming blocks last got one.
_LAST_BLOCK: dict[int, float] = {}


def longest_wait() -> float:
    """The seconds for which a pass in this process has been waiting for one block."""
    now = time.monotonic()
    return now - min(_LAST_BLOCK.copy().values(), default=now)


def streamed(
    parts: Sequence[K], read: Callable[[K], T], depth: int, stored: bool
) -> Iterator[tuple[K, T]]:
    """Each part with what is read for it, while so many of the next are being read."""
    thread = threading.get_ident()
    try:
        _LAST_BLOCK[thread] = time.monotonic()
        stream = _ahead(parts, read, depth)
        while True:
            with _clock.reading() if stored else nullcontext():
                if (item := next(stream, None)) is None:
                    return
            _LAST_BLOCK[thread] = time.monotonic()
            yield item
    finally:
        _LAST_BLOCK.pop(thread, None)


def _ahead(parts: Sequence[K], read: Callable[[K], T], depth: int) -> Iterator[tuple[K, T]]:
    if not depth or len(parts) == 1:
        yield from ((part, read(part)) for part in parts)
        return
    readers = ThreadPoolExecutor(depth, thread_name_prefix="mpdist-read")
    try:
        coming: deque[Future[T]] = deque()
        for index, part in enumerate(parts):
            for later in parts[index + len(coming) : index + depth + 1]:
                coming.append(readers.submit(read, later))
            yield part, coming.popleft().result()
    finally:
        readers.shutdown(wait=False, cancel_futures=True)


def streamed_in(
    cache: BlockCache,
    costs: Costs,
    depth: int,
    size: int,
    parts: Sequence[K],
    read: Callable[[K], T],
) -> Iterator[tuple[K, T]]:
    """`streamed`, for parts of this size. A bucket gets more of them in flight if there is room."""
    room = int(_AHEAD_SHARE * cache.capacity / cache.threads) // max(size, 1)
    more = max(0, min(_AHEAD_REMOTE, len(parts), room) - depth) if costs.medium == "network" else 0
    with cache.making_room(more * size) if depth and more else nullcontext():
        yield from streamed(parts, read, depth and depth + more, costs.stored)


def read_ahead(block_shape: tuple[int, int], dtype: np.dtype[Any], medium: Medium) -> int:
    """How many blocks a pass should have in flight, where reading them waits for storage."""
    size = block_shape[0] * block_shape[1] * dtype.itemsize
    most = _AHEAD_REMOTE if medium == "network" else _AHEAD_LOCAL
    return max(1, min(most, _AHEAD_BYTES // size))


@dataclass(frozen=True, kw_only=True)
class BlockCosts(Costs):
    block_shape: tuple[int, int]
    #: The blocks that a pass has in flight while it computes. With 0, it reads each one in turn.
    read_ahead: int = 0
    caches_blocks: bool = True

    @property
    def most_tiles(self) -> int:
        """Reading and computing do not overlap at the ends of a job."""
        blocks = self.shape[0] * self.shape[1] // (self.block_shape[0] * self.block_shape[1])
        most, ahead = (
            super().most_tiles,
            _AHEAD_REMOTE if self.medium == "network" else self.read_ahead,
        )
        return min(most, blocks // (4 * ahead)) if ahead else most

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        return self.read_shapes[axis] if self.read_shapes else self.block_shape


class BlockSource(Source):
    """Multiplies by streaming its blocks, and keeps as many as the cache takes."""

    costs: BlockCosts

    @property
    def block_shape(self) -> tuple[int, int]:
        return self.costs.block_shape

    @abstractmethod
    def read(self, window: Window) -> Array: ...

    def read_lines(self, axis: Axis, window: Window) -> Array:
        return self.read(window) if axis == ROWS else self.read(window).T

    def block(self, window: Window, cache: BlockCache) -> Array:
        block: Array | None = cache.get(window)
        if block is None:
            block = self.read(window)
            block = block.astype(dense.kernel_dtype(block.dtype), copy=False)
            cache.offer(window, block, block.nbytes)
        return block

    def blocks(self, window: Window, cache: BlockCache) -> Iterator[tuple[Window, Array]]:
        parts = list(window.blocks(self.block_shape))
        depth = 0 if all(part in cache for part in parts) else self.costs.read_ahead
        size = math.prod(self.block_shape) * self.dtype.itemsize
        return streamed_in(
            cache, self.costs, depth, size, parts, lambda own: self.block(own, cache)
        )

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        ax = np.zeros((len(x), len(window.rows)), wide(self.dtype))
        aty = np.zeros((len(y), len(window.columns)), wide(self.dtype))
        for part, block in self.blocks(window, cache):
            rows = as_slice(part.rows, window.rows.start)
            columns = as_slice(part.columns, window.columns.start)
            dense.multiply(block, x[:, columns], y[:, rows], ax[:, rows], aty[:, columns])
        return ax, aty

    def row_bands(self, window: Window, cache: BlockCache) -> Iterator[tuple[range, Array]]:
        if not self.costs.caches_blocks or self.block_shape != self.costs.read_shape(ROWS):
            yield from super().row_bands(window, cache)
            return
        for rows, own in groupby(self.blocks(window, cache), lambda item: item[0].rows):
            blocks = [block for _, block in own]
            yield rows, blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        if not self.costs.caches_blocks:
            return super().moments(window, y, weights, cache)
        return Moments.of_blocks(window, self.blocks(window, cache), y, weights)
