"""The map λ ↦ Σ λᵢ·vᵢvᵢᵀ for the rows vᵢ of a matrix, whose adjoint is Q ↦ (vᵢᵀQvᵢ)."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist._samples import Factored, Sparse, Thin
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.operator import Operator
from mpdist.matrix.views.base import View
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Window, aligned_spans, as_slice

#: Rows are read in bands of about this many entries, unless their chunks are larger.
_BAND = 1 << 19


@dataclass(frozen=True)
class _Quadratic(Job):
    """On a window of whole rows. `weights` is cut to it."""

    name = "pass"
    weights: Array
    forms: Factored
    unit_rows: bool

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        (count, n), side = window.shape, source.costs.read_shape(ROWS)[0]
        moments = np.zeros((len(self.weights), n, n))
        scores, squares = np.empty((len(self.forms.values), count)), np.empty((1, count))
        for rows in aligned_spans(
            window.rows, min(side * -(-_BAND // (side * n)), 64 * _BAND // n + 1)
        ):
            band, here = Window(rows, window.columns), as_slice(rows, window.rows.start)
            if (stored := cache.get(band)) is None:
                cache.offer(band, stored := source.read_lines(ROWS, band), stored.nbytes)
            V = stored.astype(float, copy=False)
            squares[0, here] = own = np.einsum("ij,ij->i", V, V)
            inverse = 1 / np.where(own, own, 1) if self.unit_rows else np.ones(len(V))
            scores[:, here] = self.forms.values @ (self.forms.left @ V.T) ** 2 * inverse
            for moment, weights in zip(moments, self.weights[:, here] * inverse, strict=True):
                used = V if weights.all() else V[weights != 0]
                moment += (used.T * weights[weights != 0]) @ used
        return (
            Patch(Window(range(len(moments)), range(n * n)), moments.reshape(-1, n * n)),
            Patch(Window(range(len(scores)), self.window.rows), scores),
            Patch(Window(range(1), self.window.rows), squares),
        )


class Quadratic(View):
    """Every call is a pass. Its work follows the rank of Q and the nonzeros of λ."""

    inner: Operator
    has_lines = is_even = True

    def __init__(self, inner: Operator, *, unit_rows: bool) -> None:
        count, self._side = inner.shape
        super().__init__(inner, (self._side**2, count))
        self._unit_rows = unit_rows
        #: The squared norm of each row, from the last pass.
        self.squares: Vector = np.ones(count)

    def evaluate(self, weights: Array, forms: Factored) -> tuple[Array, Array]:
        def job(index: int, jobs: int, window: Window) -> _Quadratic:
            return _Quadratic(window, weights[:, as_slice(window.rows)], forms, self._unit_rows)

        self.inner.finish_sketch()
        self.inner.spend_pass()
        moments, scores, squares = (
            p.values for p in self.inner.engine.sum_over_bands(ROWS, job) if p
        )
        self.squares = squares[0]
        return moments, scores

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        vectors, values = np.zeros((0, self._side)), np.zeros((len(y), 0))
        for index, Q in enumerate(y.reshape(len(y), self._side, self._side)):
            own, basis = np.linalg.eigh((Q + Q.T) / 2)
            kept = np.abs(own) > 1e-14 * np.abs(own).max()
            vectors = np.vstack([vectors, basis.T[kept]])
            values = np.hstack([values, np.outer(np.arange(len(y)) == index, own[kept])])
        return self.evaluate(x, Factored(vectors, vectors, values))

    def sample_cost(self, k: int) -> float:
        return min(1.0, k / self._side)

    def warn_if_slow(self, k: int | None) -> None:
        super().warn_if_slow(None)

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        assert isinstance(x, Sparse)
        assert isinstance(y, Factored)
        weights = np.zeros((len(x.values), self.shape[1]))
        weights[:, x.indices] = x.values
        return self.evaluate(weights, y)
