"""What the methods that hold a completed matrix as its factors share: products, and the dual bound."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse.linalg

from mpdist._arrays import Array, Vector, dot, norm
from mpdist.errors import LimitError
from mpdist.geometry.base import Point
from mpdist.low_rank import LowRank, pack, unpack
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.meter import Meter
from mpdist.matrix.observed import Observed
from mpdist.methods.base import S, Solver, Task
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.completion import Completion


class Cells(LinearMap):
    """The identity on the observed cells, and the metered products with factors. Each is a pass."""

    def __init__(self, observed: Observed, meter: Meter) -> None:
        super().__init__((len(observed.order),) * 2, meter, 0, 0.0)
        self.observed = observed

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        self.meter.calls += 1
        return x, y

    def times(self, values: Vector, right: Array) -> Array:
        self.meter.spend(1)
        return self.observed.times(values, right)

    def transposed_times(self, values: Vector, left: Array) -> Array:
        self.meter.spend(1)
        return self.observed.transposed_times(values, left)

    def point(self, packed: Array) -> Point:
        """Its `value` is PX, and its `gradient` the packed factors, spare ones included."""
        X = unpack(packed, self.observed.shape)
        self.meter.spend(1)
        return Point(self.observed.entries(X.left * X.values, X.right), packed, 0.0)

    def spectral_norm(self, y: Vector, tolerance: float) -> float:
        """Of Pᵀy, by Lanczos' method, rounded up by its tolerance."""
        n = self.observed.shape[1]
        if not y.any():
            return 0.0
        if n <= 64:
            return float(np.linalg.norm(self.times(y, np.eye(n)), 2))
        gram = scipy.sparse.linalg.LinearOperator(
            (n, n), lambda v: self.transposed_times(y, self.times(y, v.reshape(n, 1))), dtype=float
        )
        start = np.random.default_rng(0).standard_normal(n)
        try:
            top = scipy.sparse.linalg.eigsh(
                gram, 1, v0=start, ncv=60, maxiter=30, tol=tolerance, return_eigenvectors=False
            )
        except scipy.sparse.linalg.ArpackError:
            return norm(y, 1)
        return math.sqrt(top[0] * (1 + tolerance))


class OnFactors(Solver[S]):
    """Vectors over the cells are in the order of `Observed`."""

    def __init__(self, task: Task, problem: Completion, max_rank: int | None) -> None:
        self._task, self._problem, self._shape = task, problem, problem.shape
        self._cells = Cells(problem.observed, problem.operator.meter)
        (self._loss, self._offset), self._nuclear = problem.sorted_loss(), problem.data.nuclear
        # Some ten copies of the factors are alive at once.
        fitting = max(8, problem.observed.memory // (160 * sum(self._shape)))
        self._most = min(*self._shape, max_rank or fitting)

    def close(self) -> None:
        self._cells.observed.close()

    def known(self) -> Certificate:
        return self._problem.factored_origin()

    def _too_high(self) -> LimitError:
        return LimitError(f"the solution's rank is above {self._most} (raise nuclear, or max_rank)")

    def _value(self, X: Point) -> float:
        penalty = self._nuclear * X.gradient[:, -1].sum()
        return float(self._loss.value(X.value + self._offset) + penalty)

    def _with_primal(self, best: Certificate, X: Point) -> Certificate:
        if (value := self._value(X)) < best.objective:
            return _level(replace(best, factors=X.gradient, objective=value))
        return best

    def _bound(self, y: Vector, size: float) -> tuple[float, Vector]:
        """What y proves if the norm of Pᵀy is this size, and the multiple of y that does."""
        scaled = y / max(1.0, size / self._nuclear, self._loss.dual_scale(y))
        return dot(self._offset, scaled) - self._loss.conjugate(scaled), scaled

    def _with_proof(self, best: Certificate, y: Vector) -> Certificate:
        share = self._task.eps_for(best) / (best.objective or 1.0)
        size = self._cells.spectral_norm(y, min(1e-9, max(1e-14, share / 10)))
        proven, scaled = self._bound(y, size)
        if proven <= best.lower_bound:
            return best
        ordered = np.empty(len(y))
        ordered[self._cells.observed.order] = scaled
        return _level(replace(best, y=ordered, lower_bound=proven))


def _level(best: Certificate) -> Certificate:
    """At the very optimum, rounding may lift the bound above the objective."""
    rounded = 0 < best.lower_bound - best.objective <= 1e-10 * best.objective
    return replace(best, lower_bound=best.objective) if rounded else best


def factorised(certificate: Certificate) -> Array:
    """The packed factors of its x."""
    if certificate.factors is not None:
        return certificate.factors
    left, values, right = np.linalg.svd(certificate.x, full_matrices=False)
    return pack(LowRank(left, values * (values > 1e-14 * values[0]), right.T))
