"""Sources that are stored in rectangular chunks."""

import math
from abc import abstractmethod
from itertools import product
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.sources.blocked import BlockCosts, BlockSource, read_ahead, streamed
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Medium, medium_of
from mpdist.sources.windows import ROWS, Axis, Window, aligned_spans, as_slice
from mpdist.storage.location import Location

#: Small chunks are read together, in blocks of up to this size.
_BLOCK_BYTES = 16 << 20
#: Chunks are not grouped into fewer blocks than this, so that workers get equal shares.
_FEWEST_BLOCKS = 64


def block_costs(
    shape: tuple[int, int],
    dtype: np.dtype[Any],
    chunks: tuple[int, int],
    block_shape: tuple[int, int],
    medium: Medium,
) -> BlockCosts:
    """For chunks that a pass reads in blocks of this shape, and ahead of their use."""
    return BlockCosts(
        shape,
        medium=medium,
        chunks=chunks,
        grain=block_shape,
        block_shape=block_shape,
        read_ahead=read_ahead(block_shape, dtype, medium),
        line_penalties=(2.0, 2.0),  # Indexing and copying take about as long as reading.
        line_splits=("windows", "windows"),
    )


def chunk_costs(
    shape: tuple[int, int], dtype: np.dtype[Any], chunks: tuple[int, int], location: Location | None
) -> BlockCosts:
    """`block_costs`, with small chunks grouped into blocks."""
    rows, columns = min(chunks[0], shape[0]), min(chunks[1], shape[1])
    entries = min(_BLOCK_BYTES // dtype.itemsize, math.prod(shape) // _FEWEST_BLOCKS)
    count = max(1, entries // (rows * columns))
    # Downward first, so that a band of whole columns stays narrow enough to hold.
    down = min(count, math.ceil(shape[0] / rows))
    block_shape = rows * down, columns * (count // down)
    return block_costs(shape, dtype, (rows, columns), block_shape, medium_of(location))


class ChunkedSource(BlockSource):
    """A subclass sets `shape`, `dtype`, `costs` and `identity`, and says how to `select`."""

    @abstractmethod
    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        """A[rows, columns]. At most one of the two is an array, and its indices increase."""

    def read(self, window: Window) -> Array:
        return self.select(*window.slices)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        out = np.empty((len(indices), len(span)), self.dtype.newbyteorder("="))
        side, extent = self.block_shape[axis], range(self.shape[axis])

        def fill(place: tuple[int, range]) -> None:
            band, across = extent[place[0] : place[0] + side], place[1]
            picked = slice(*np.searchsorted(indices, [band.start, band.stop]))
            if (block := cache.get(Window.of(axis, band, across))) is not None:
                part = (block if axis == ROWS else block.T)[indices[picked] - band.start]
            elif axis == ROWS:
                part = self.select(indices[picked], as_slice(across))
            else:
                part = self.select(as_slice(across), indices[picked]).T
            out[picked, as_slice(across, span.start)] = part

        starts, spans = (
            np.unique(indices // side) * side,
            aligned_spans(span, self.block_shape[1 - axis]),
        )
        places = list(product(starts.tolist(), spans))
        keys = (Window.of(axis, extent[at : at + side], own) for at, own in places)
        waits = self.costs.medium == "network" and not all(key in cache for key in keys)
        for _ in streamed(places, fill, self.costs.read_ahead * waits, False):
            pass
        return out
