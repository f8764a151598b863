"""NumPy arrays, used where they lie."""

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.sources import dense
from mpdist.sources.blocked import BlockCosts, BlockSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, aligned_spans, as_slice, panel_shape

#: An entry of a line that lies across the storage order costs a cache line of its own.
_STRIDED_COST = 16
#: Arrays that the kernels cannot take as they are get converted this many entries at a time.
_CONVERTED_ENTRIES = 1 << 18
#: Merging the moments of a panel costs as much as a few of its lines.
_FEWEST_LINES = 64


class ArraySource(BlockSource, InMemorySource):
    def __init__(self, array: Array) -> None:
        self.shape = m, n = _checks.matrix_shape(array.shape)
        _checks.numeric_dtype("the matrix", array.dtype)
        self.dtype = array.dtype
        self._array = array
        by_columns = array.flags.f_contiguous and not array.flags.c_contiguous
        self._direct = (
            array.flags.forc
            and array.flags.aligned
            and self.dtype == dense.kernel_dtype(self.dtype)
        )
        if self._direct:
            block_shape = self.shape
        elif by_columns:
            block_shape = panel_shape((n, m), _CONVERTED_ENTRIES)[::-1]
        else:
            block_shape = panel_shape((m, n), _CONVERTED_ENTRIES)
        #: The axis whose lines are contiguous.
        self._major = COLUMNS if by_columns else ROWS
        self.costs = BlockCosts(
            self.shape,
            grain=(m, 1) if by_columns else (1, n),
            block_shape=block_shape,
            caches_blocks=False,
            line_penalties=(_STRIDED_COST, 1) if by_columns else (1, _STRIDED_COST),
            read_shapes=((1024, 1024), (1024, 1024)),
        )
        self.identity = SourceIdentity(
            "array in memory", portable=False, self_contained=True, borrowed=True
        )

    def read(self, window: Window) -> Array:
        return self._array[window.slices]

    def block(self, window: Window, cache: BlockCache) -> Array:
        return self.read(window)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        if axis == ROWS:
            return self._array[indices, as_slice(span)]
        return self._array[as_slice(span), indices].T

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        major = self._major
        count = max(_FEWEST_LINES, _CONVERTED_ENTRIES // len(window[1 - major]))
        parts = (
            Window.of(major, s, window[1 - major]) for s in aligned_spans(window[major], count)
        )
        return Moments.of_blocks(window, ((part, self.read(part)) for part in parts), y, weights)

    def stored_columns(self, indices: Indices, span: range, cache: BlockCache) -> Array:
        if not self.combines(ROWS):
            return super().stored_columns(indices, span, cache)
        out, rows = np.empty((len(indices), len(span)), self.dtype), self._array[as_slice(span)]
        dense.gather(dense.frozen(rows), indices, np.arange(len(indices)), 0, out)
        return out

    def resident_columns(self) -> Array | None:
        return self._array.T if self._direct else None

    def combines(self, axis: Axis) -> bool:
        return self._direct and axis == self._major

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        out = np.zeros((len(weights), len(span)))
        dense.combine(self._array if axis == ROWS else self._array.T, indices, weights, span, out)
        return out

    def part(self, window: Window) -> "ArraySource":
        return ArraySource(self.read(window))

    def is_same(self, other: Source) -> bool:
        if not isinstance(other, ArraySource) or other.shape != self.shape:
            return False
        a, b = self._array, other.read(other.whole)
        return a.__array_interface__ == b.__array_interface__ or all(
            np.array_equal(a[part.slices], b[part.slices], equal_nan=True)
            for part in self.whole.blocks((1024, 1024))
        )

    def copy(self) -> "ArraySource":
        return ArraySource(self._array.copy(order="K"))

    def size(self, window: Window) -> int:
        return self.read(window).nbytes
