"""SciPy sparse matrices, which stay sparse."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist._jit import kernel
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.products import not_finite
from mpdist.sources.source import InMemorySource
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice


@dataclass(frozen=True, kw_only=True)
class _SparseCosts(Costs):
    nonzeros: int
    line_penalty: float = 4.0

    @property
    def pass_cost(self) -> float:
        return 4.0 * self.nonzeros

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        # SciPy's indexing has a fixed cost equal to a pass over some 100,000 nonzeros.
        return super().line_cost(axis, indices) + 1e5 / max(1, self.nonzeros)


class SparseSource(InMemorySource):
    def __init__(self, matrix: Any) -> None:
        self.shape = _checks.matrix_shape(matrix.shape)
        _checks.numeric_dtype("the matrix", matrix.dtype)
        self.dtype = matrix.dtype
        # A copy, or a change to the user's matrix would reach the rows and not the columns.
        self._major: Axis = COLUMNS if matrix.format == "csc" and self.dtype.kind != "c" else ROWS
        own = matrix if self._major == ROWS else matrix.T
        own = self._held = scipy.sparse.csr_array(own, dtype=wide(self.dtype), copy=True)
        if not np.isfinite(own.data).all():
            entries = self._rows.tocoo()
            bad = np.flatnonzero(~np.isfinite(entries.data))[0]
            raise not_finite(entries.row[bad], entries.col[bad], entries.data[bad])
        grain = (1, self.shape[1]) if self._major == ROWS else (self.shape[0], 1)
        self.costs = _SparseCosts(self.shape, grain=grain, nonzeros=int(own.nnz))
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
        _multiply(own.data, own.indices, own.indptr[lines.start : lines.stop + 1], *stacks)
        return ax, aty

    def moments(self, window: Window, y: Array, cache: BlockCache) -> tuple[Moments, Array]:
        part = self._window(window).tocsc()
        part.sum_duplicates()
        (m, n), stored = part.shape, np.diff(part.indptr)
        mean, columns = part.sum(axis=0) / m, np.repeat(np.arange(n), stored)
        squared_deviations = (
            np.bincount(columns, (part.data - mean[columns]) ** 2, n) + (m - stored) * mean**2
        )
        low, high = (extreme(axis=0).toarray().ravel() for extreme in (part.min, part.max))
        return Moments(np.full(n, float(m)), mean, squared_deviations, low, high), y @ part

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

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        return np.asarray(self._pick(axis, indices, span).toarray(), self.dtype)

    def combines(self, axis: Axis) -> bool:
        return True

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        lines = self._pick(axis, indices, span)
        out, nothing = np.zeros((len(weights), len(span))), np.zeros((0, 0))
        _multiply(lines.data, lines.indices, lines.indptr, nothing, weights, nothing, out)
        return out

    def part(self, window: Window) -> "SparseSource":
        return SparseSource(self._window(window))

    def copy(self) -> "SparseSource":
        return self.part(self.whole)

    def size(self, window: Window) -> int:
        starts, lines = self._held.indptr, window[self._major]
        count = starts[lines.stop] - starts[lines.start] + len(lines)
        return (8 + wide(self.dtype).itemsize) * int(count)


@kernel
def _multiply(
    data: Array, columns: Array, starts: Array, x: Array, y: Array, ax: Array, aty: Array
) -> None:
    # A vector at a time, since lines are often too short to repay a loop over the stack.
    for k in range(len(x)):
        v, out = x[k], ax[k]
        for i in range(len(starts) - 1):
            total = 0.0
            for at in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                total += data[at] * v[np.uint64(columns[at])]
            out[i] = total
    for k in range(len(y)):
        v, out = y[k], aty[k]
        for i in range(len(starts) - 1):
            for at in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                out[np.uint64(columns[at])] += np.conj(data[at]) * v[i]
