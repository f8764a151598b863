"""SciPy sparse matrices, which stay sparse."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist.sources import sparse_lines
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.products import not_finite
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice

#: A nonzero takes the time of so many dense entries in a pass, and that many times more in a line.
_PENALTY = 4.0
#: SciPy's indexing has a fixed cost equal to a pass over so many nonzeros.
_INDEXING = 1e5


class SparseSource(InMemorySource):
    def __init__(self, matrix: Any, *, copy: bool = True) -> None:
        self.shape = _checks.matrix_shape(matrix.shape)
        _checks.numeric_dtype("the matrix", matrix.dtype)
        self.dtype = matrix.dtype
        # A copy, or a change to the user's matrix would reach the rows and not the columns.
        self._major: Axis = COLUMNS if matrix.format == "csc" and self.dtype.kind != "c" else ROWS
        own = matrix if self._major == ROWS else matrix.T
        own = self._held = scipy.sparse.csr_array(own, dtype=wide(self.dtype), copy=copy)
        if self.dtype.kind in "iu":  # The sum of a repeated cell may not fit the type.
            own.sum_duplicates()
            limits = np.iinfo(self.dtype)
            if own.data.min(initial=0) < limits.min or own.data.max(initial=0) > limits.max:
                self.dtype = own.dtype
        if not np.isfinite(own.data).all():
            entries = self._rows.tocoo()
            bad = np.flatnonzero(~np.isfinite(entries.data))[0]
            raise not_finite(entries.row[bad], entries.col[bad], entries.data[bad])
        grain = (1, self.shape[1]) if self._major == ROWS else (self.shape[0], 1)
        self.costs = Costs(
            self.shape,
            grain=grain,
            pass_penalty=_PENALTY * own.nnz / math.prod(self.shape),
            line_penalties=(_PENALTY, _PENALTY),
            line_overhead=_INDEXING / max(1, own.nnz),
        )
        self.identity = SourceIdentity(
            "sparse matrix in memory", portable=False, self_contained=True
        )

    @cached_property
    def _rows(self) -> Any:
        return self._held if self._major == ROWS else self._held.T.tocsr()

    @cached_property
    def _columns(self) -> Any:
        return self._held if self._major == COLUMNS else self._held.T.tocsr()

    def resident_columns(self) -> Any:
        self._columns.sum_duplicates()
        return self._columns

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        own, axis, lines = self._held, self._major, window[self._major]
        ax = np.zeros((len(x), len(window.rows)), own.dtype)
        aty = np.zeros((len(y), len(window.columns)), own.dtype)
        stacks = (x, y, ax, aty) if axis == ROWS else (y, x, aty, ax)
        sparse_lines.multiply(Lines.of(own).band(lines), *stacks)
        return ax, aty

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        part = self._window(window).tocsc()
        part.sum_duplicates()
        return sparse_lines.moments(Lines.of(part), weights), y @ part

    def _window(self, window: Window) -> Any:
        return (self._held if self._major == ROWS else self._held.T)[window.slices]

    def pattern(self, rows: range) -> tuple[Array, Array]:
        """Where each of these rows starts among their stored entries, and the entries' columns."""
        starts = self._rows.indptr[rows.start : rows.stop + 1]
        return starts - starts[0], self._rows.indices[starts[0] : starts[-1]]

    def stored(self) -> tuple[Array, Array, Array]:
        """The rows, columns and values of the stored entries, zeros included."""
        entries = self._rows.tocoo()
        return entries.row, entries.col, entries.data

    def _pick(self, axis: Axis, indices: Indices, span: range) -> Any:
        lines = (self._rows if axis == ROWS else self._columns)[indices]
        return lines if len(span) == lines.shape[1] else lines[:, as_slice(span)]

    @property
    def is_sparse(self) -> bool:
        return True

    def sparse_lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Any:
        return self._pick(axis, indices, span)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        return np.asarray(self._pick(axis, indices, span).toarray(), self.dtype)

    def combines(self, axis: Axis) -> bool:
        return True

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        lines = self._pick(axis, indices, span)
        out, nothing = np.zeros((len(weights), len(span))), np.zeros((0, 0))
        sparse_lines.multiply(Lines.of(lines), nothing, weights, nothing, out)
        return out

    def part(self, window: Window) -> "SparseSource":
        return SparseSource(self._window(window))

    def picked(self, rows: Indices, columns: Indices) -> "SparseSource":
        """A copy of these entries."""
        return SparseSource(self._window(self.whole)[rows][:, columns])

    def is_same(self, other: Source) -> bool:
        if not isinstance(other, SparseSource) or other.shape != self.shape:
            return False
        return not (self.resident_columns() != other.resident_columns()).nnz

    def copy(self) -> "SparseSource":
        return self.part(self.whole)

    def size(self, window: Window) -> int:
        starts, lines = self._held.indptr, window[self._major]
        count = starts[lines.stop] - starts[lines.start] + len(lines)
        return (8 + wide(self.dtype).itemsize) * int(count)
