"""SciPy sparse matrices, which stay sparse."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist._jit import summing_kernel
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.products import not_finite
from mpdist.sources.source import InMemorySource
from mpdist.sources.windows import ROWS, Axis, Window, as_slice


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
        self._rows = rows = scipy.sparse.csr_array(matrix, dtype=wide(self.dtype), copy=True)
        if matrix.format == "csc":  # Copying takes a fraction of the time of transposing.
            vars(self)["_columns"] = scipy.sparse.csr_array(matrix.T, dtype=rows.dtype, copy=True)
        if len(bad := np.flatnonzero(~np.isfinite(rows.data))):
            row = int(np.searchsorted(rows.indptr, bad[0], side="right")) - 1
            raise not_finite(row, rows.indices[bad[0]], rows.data[bad[0]])
        self.costs = _SparseCosts(self.shape, grain=(1, self.shape[1]), nonzeros=int(rows.nnz))
        self.identity = SourceIdentity(
            "sparse matrix in memory", portable=False, self_contained=True
        )

    @cached_property
    def _columns(self) -> Any:
        return self._rows.T.tocsr()

    def resident_columns(self) -> Any:
        self._columns.sum_duplicates()
        return self._columns

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        ax = np.zeros((len(x), len(window.rows)), self._rows.dtype)
        aty = np.zeros((len(y), self.shape[1]), self._rows.dtype)
        starts = self._rows.indptr[window.rows.start : window.rows.stop + 1]
        _multiply(self._rows.data, self._rows.indices, starts, x, y, ax, aty)
        return ax, aty

    def moments(self, window: Window, y: Array, cache: BlockCache) -> tuple[Moments, Array]:
        part = self._rows[window.slices].tocsc()
        part.sum_duplicates()
        (m, n), stored = part.shape, np.diff(part.indptr)
        mean, columns = part.sum(axis=0) / m, np.repeat(np.arange(n), stored)
        squared_deviations = (
            np.bincount(columns, (part.data - mean[columns]) ** 2, n) + (m - stored) * mean**2
        )
        low, high = (extreme(axis=0).toarray().ravel() for extreme in (part.min, part.max))
        aty = self.band_product(window, y, cache)[:, as_slice(window.columns)]
        return Moments(np.full(n, float(m)), mean, squared_deviations, low, high), aty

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
        return SparseSource(self._rows[as_slice(window.rows)])

    def copy(self) -> "SparseSource":
        return SparseSource(self._rows)

    def size(self, window: Window) -> int:
        starts = self._rows.indptr
        return (8 + wide(self.dtype).itemsize) * int(
            starts[window.rows.stop] - starts[window.rows.start] + len(window.rows)
        )


@summing_kernel
def _multiply(
    data: Array, columns: Array, starts: Array, x: Array, y: Array, ax: Array, aty: Array
) -> None:
    for i in range(len(starts) - 1):
        for k in range(len(x)):
            total = 0.0
            for at in range(starts[i], starts[i + 1]):
                total += data[at] * x[k, columns[at]]
            ax[k, i] = total
        for k in range(len(y)):
            for at in range(starts[i], starts[i + 1]):
                aty[k, columns[at]] += np.conj(data[at]) * y[k, i]
