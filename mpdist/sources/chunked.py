"""Sources that are stored in rectangular chunks."""

import math
from abc import abstractmethod

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.sources.base import LineSplit
from mpdist.sources.blocked import BlockSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.windows import ROWS, Axis, Window, aligned_spans, as_slice

#: Small chunks are read together, in blocks of up to this size.
_BLOCK_BYTES = 16 << 20
#: Chunks are not grouped into fewer blocks than this, so that workers get equal shares.
_FEWEST_BLOCKS = 64


class ChunkedSource(BlockSource):
    """A subclass sets `shape` and `dtype`, calls `set_chunks`, and says how to `select`."""

    reads_ahead = True

    def set_chunks(self, chunks: tuple[int, int]) -> None:
        self.chunks = rows, columns = min(chunks[0], self.shape[0]), min(chunks[1], self.shape[1])
        entries = min(_BLOCK_BYTES // self.dtype.itemsize, math.prod(self.shape) // _FEWEST_BLOCKS)
        count = max(1, entries // (rows * columns))
        # Downward first, so that a band of whole columns stays narrow enough to hold.
        down = min(count, math.ceil(self.shape[0] / rows))
        self.grain = self.block_shape = rows * down, columns * (count // down)

    @abstractmethod
    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        """A[rows, columns]. At most one of the two is an array, and its indices increase."""

    def read(self, window: Window) -> Array:
        return self.select(*window.slices)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        out = np.empty((len(indices), len(span)), self.dtype.newbyteorder("="))
        side, extent = self.block_shape[axis], range(self.shape[axis])
        for start in np.unique(indices // side) * side:
            band = extent[start : start + side]
            picked = slice(*np.searchsorted(indices, [band.start, band.stop]))
            for across in aligned_spans(span, self.block_shape[1 - axis]):
                block = cache.get(Window.of(axis, band, across))
                if block is not None:
                    part = (block if axis == ROWS else block.T)[indices[picked] - band.start]
                elif axis == ROWS:
                    part = self.select(indices[picked], as_slice(across))
                else:
                    part = self.select(as_slice(across), indices[picked]).T
                out[picked, as_slice(across, span.start)] = part
        return out

    def line_split(self, axis: Axis) -> LineSplit:
        return "windows"

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        # Indexing and copying take about as long as reading.
        return 2 * super().line_cost(axis, indices)
