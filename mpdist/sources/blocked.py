"""Sources that are read block by block."""

from abc import abstractmethod

import numpy as np

from mpdist._arrays import Array
from mpdist.sources import dense
from mpdist.sources.base import Source, Window, cut
from mpdist.sources.cache import BlockCache


class BlockSource(Source):
    """Multiplies by streaming its blocks, and keeps as many as the cache takes."""

    block_shape: tuple[int, int]
    caches_blocks = True

    @abstractmethod
    def read(self, window: Window) -> Array: ...

    def block(self, window: Window, cache: BlockCache) -> Array:
        block: Array | None = cache.get(window)
        if block is None:
            block = self.read(window)
            block = block.astype(dense.kernel_dtype(block.dtype), copy=False)
            cache.offer(window, block, block.nbytes)
        return block

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        ax, aty = np.zeros((len(x), len(window.rows))), np.zeros((len(y), len(window.columns)))
        for part in window.blocks(self.block_shape):
            rows = cut(part.rows, window.rows.start)
            columns = cut(part.columns, window.columns.start)
            block = self.block(part, cache)
            dense.multiply(block, x[:, columns], y[:, rows], ax[:, rows], aty[:, columns])
        return ax, aty
