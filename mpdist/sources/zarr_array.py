"""Any 2-D Zarr array, read through zarr."""

import math
from typing import Any

import numpy as np
import zarr

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import StoreError
from mpdist.sources.base import ROWS, Axis, Window, cut, pieces
from mpdist.sources.blocked import BlockSource
from mpdist.sources.cache import BlockCache

#: Small chunks are read together up to this size, which zarr does concurrently.
_BLOCK_BYTES = 16 << 20
#: Chunks are not grouped into fewer blocks than this, so that workers get equal shares.
_FEWEST_BLOCKS = 64
#: The time of an entry that zarr must index and copy, against its time in a pass.
_LINE_PENALTY = 2


class ZarrSource(BlockSource):
    line_split = "windows"

    def __init__(self, array: "zarr.Array[Any]") -> None:
        self.shape = _checks.matrix_shape(array.shape)
        self.dtype = np.dtype(array.dtype)
        _checks.real_dtype("the matrix", self.dtype)
        self._array = array
        self._chunks = rows, columns = array.chunks[0], array.chunks[1]
        entries = min(_BLOCK_BYTES // self.dtype.itemsize, math.prod(self.shape) // _FEWEST_BLOCKS)
        count = max(1, entries // (rows * columns))
        across = min(count, math.ceil(self.shape[1] / columns))
        self.grain = self.block_shape = rows * (count // across), columns * across

    def _select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        try:
            return np.asarray(self._array.oindex[rows, columns])
        except Exception as error:  # Each codec and each store has its own kinds of error.
            raise StoreError(f"cannot read {self._array.store_path}: {error}") from error

    def read(self, window: Window) -> Array:
        return self._select(*window.slices)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        out = np.empty((len(indices), len(span)), self.dtype.newbyteorder("="))
        side, extent = self.block_shape[axis], range(self.shape[axis])
        for start in np.unique(indices // side) * side:
            band = extent[start : start + side]
            picked = slice(*np.searchsorted(indices, [band.start, band.stop]))
            for piece in pieces(span, self.block_shape[1 - axis]):
                block = cache.get(Window.of(axis, band, piece))
                if block is not None:
                    part = block.take(indices[picked] - band.start, axis)
                elif axis == ROWS:
                    part = self._select(indices[picked], cut(piece))
                else:
                    part = self._select(cut(piece), indices[picked])
                out[picked, cut(piece, span.start)] = part if axis == ROWS else part.T
        return out

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        side = self._chunks[axis]
        starts = np.unique(indices // side) * side
        return int(np.minimum(side, self.shape[axis] - starts).sum()) * self.shape[1 - axis]

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        return _LINE_PENALTY * super().line_cost(axis, indices)
