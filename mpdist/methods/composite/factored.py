"""Semi-Proximal Mirror-Prox for matrix completion, with X as its factors: He and Harchaoui,
"Semi-Proximal Mirror-Prox for nonsmooth composite minimization".

The saddle function is ⟨y, PX + c⟩ − loss*(y) + nuclear·‖X‖_*, where P picks the observed cells. Since
⟨Pᵀy, X⟩ = ⟨y, PX⟩, the Mirror Prox step sees X only as PX, and the factors travel beside it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse.linalg

from mpdist._arrays import Array, Vector, dot, norm
from mpdist.errors import LimitError
from mpdist.geometry.base import Geometry, Point
from mpdist.geometry.euclidean import Separable
from mpdist.low_rank import LowRank, pack, unpack
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.meter import Meter
from mpdist.matrix.observed import Observed
from mpdist.methods.base import Solver, Task
from mpdist.methods.composite import schedule
from mpdist.methods.composite.conditional_gradient import leading, widened
from mpdist.methods.composite.splitting import dual_stretch
from mpdist.methods.mirror_prox.oracles import ExactOracle
from mpdist.methods.mirror_prox.step import Points, Setup
from mpdist.methods.mirror_prox.step_rules import Backtracking, Pace
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.completion import Completion
from mpdist.problems.saddle.form import Blocks, Evaluation, Field

#: The nuclear weight starts where X = 0 is optimal, and falls by this factor a step until it is the
#: problem's own. Starting low would fill X with noise of a high rank.
_FALL = 0.85
#: The most rounds of conditional gradient in one prox mapping.
_ROUNDS = 8


class _Cells(LinearMap):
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


def _apart(a: LowRank, b: LowRank) -> float:
    """‖a − b‖, from the part of a outside b's rows and the part within, so that nothing cancels."""
    overlap = a.right.T @ b.right
    outside = (a.right - b.right @ overlap.T) * a.values
    within = (a.left * a.values) @ overlap - b.left * b.values
    return math.hypot(np.linalg.norm(outside), np.linalg.norm(within))


class _Factors(Geometry):
    order, radius = 2.0, 0.5

    def __init__(self, cells: _Cells, weight: float, most: int, seed: int) -> None:
        self._cells, self._weight, self._most, self._seed = cells, weight, most, seed
        self._shape = cells.observed.shape

    def point(self, value: Vector) -> Point:
        return self._cells.point(value)

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        """Rounds end when the last one has moved X little, beside the whole move."""
        cells, rng = self._cells, np.random.default_rng([self._seed, self._cells.calls])
        X = found = unpack(z.gradient, self._shape)
        right = z.gradient[:, self._shape[0] : -1].T

        def times(basis: Array) -> Array:
            return np.asarray(
                X.left @ (X.values[:, None] * (X.right.T @ basis))
                - step * cells.times(field, basis)
            )

        def transposed_times(basis: Array) -> Array:
            return np.asarray(
                X.right @ (X.values[:, None] * (X.left.T @ basis))
                - step * cells.transposed_times(field, basis)
            )

        for _ in range(_ROUNDS):
            left, values, right = leading(
                times, transposed_times, widened(right, found.rank, self._most, rng)
            )
            packed = pack(LowRank(left, np.maximum(values - step * self._weight, 0), right))
            before, found = found, unpack(packed, self._shape)
            if _apart(found, before) <= 0.3 * _apart(found, X):
                break
        return cells.point(packed)

    def distance(self, z: Point, w: Point) -> float:
        return _apart(*(unpack(point.gradient, self._shape) for point in (z, w))) ** 2 / 2


@dataclass
class _Form(Field):
    geometries: tuple[Geometry, ...]
    offset: Vector

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return z[1], -self.offset - z[0]


@dataclass(frozen=True, slots=True, kw_only=True)
class FactoredState:
    best: Certificate
    #: The times that the balance has been revised.
    stages: int
    steps: int
    z: Points
    pace: Pace
    balance: float
    weight: float
    #: The factors and y at the last revision, the steps since, and the mean of their y.
    origin: tuple[Array, Vector]
    age: int = 0
    mean: Vector


class FactoredSolver(Solver[FactoredState]):
    state_kind = FactoredState

    def __init__(self, task: Task, problem: Completion, max_rank: int | None) -> None:
        self._task, self._problem, self._shape = task, problem, problem.shape
        self._cells = _Cells(problem.observed, problem.operator.meter)
        (self._loss, self._offset), self._nuclear = problem.sorted_loss(), problem.data.nuclear
        # Some ten copies of the factors are alive at once.
        fitting = max(8, problem.observed.memory // (160 * sum(self._shape)))
        self._most = min(*self._shape, max_rank or fitting)

    def close(self) -> None:
        self._cells.observed.close()

    def known(self) -> Certificate:
        return self._problem.factored_origin()

    def start(self) -> FactoredState:
        values, warm, (m, n) = self._problem.data.values, self._task.start, self._shape
        if warm is None:
            packed, y = np.zeros((0, m + n + 1)), self._loss.dual_prox(1e9 * self._offset, 1e9)
            weight = self._spectral_norm(y, 1e-2)
        else:
            packed, weight = factorised(warm), self._nuclear
            y = self._loss.dual_prox(warm.y[self._cells.observed.order], 0.0)
        share = len(y) / (m * n)
        return FactoredState(
            best=self.known(),
            stages=1,
            steps=0,
            z=(self._cells.point(packed), Point(y, y, 0.0)),
            pace=Pace(0.3 / math.sqrt(share), 1.0),
            balance=(norm(values, 2) / math.sqrt(share) or 1.0) / (norm(y, 2) or 1.0),
            weight=weight,
            origin=(packed, y),
            mean=y,
        )

    def step(self, state: FactoredState) -> FactoredState:
        rule, oracle, (X, y) = Backtracking(), ExactOracle(self._cells), state.z
        weight = max(self._nuclear, _FALL * state.weight)
        duals = Separable(len(y.value), [dual_stretch(self._loss, slice(None))])
        form = _Form(
            (_Factors(self._cells, weight, self._most, self._task.seed), duals), self._offset
        )
        setup = Setup(form, 1.0, (state.balance, 1 / state.balance))
        eta = oracle.exactly((X.value, y.value))
        step = rule.taken(setup, oracle, state.z, eta, eta, state.pace.gamma)
        state = replace(
            state,
            steps=state.steps + 1,
            z=step.following,
            pace=rule.following(state.pace, step, 0, 0.0),
            weight=weight,
            age=state.age + 1,
            mean=state.mean + (step.zeta.blocks[1] - state.mean) / (state.age + 1),
            best=self._with_primal(state.best, step.following[0]),
        )
        if weight > self._nuclear:
            return replace(state, origin=(state.z[0].gradient, state.z[1].value), age=0)
        stale = schedule.FRESH_START.is_overdue(state.age, state.steps)
        if stale or schedule.is_due(state.steps):
            state = self._with_duals(state, thorough=stale)
        return self._rebalanced(state) if stale else state

    def _rebalanced(self, state: FactoredState) -> FactoredState:
        (X, y), (packed, before) = state.z, state.origin
        now, then = (unpack(factors, self._shape) for factors in (X.gradient, packed))
        if now.rank == self._most < min(self._shape) and state.stages > 3:
            raise LimitError(
                f"the solution's rank is above {self._most} (raise nuclear, or max_rank)"
            )
        balance = schedule.rebalanced(state.balance, _apart(now, then), norm(y.value - before, 2))
        return replace(
            state, stages=state.stages + 1, balance=balance, origin=(X.gradient, y.value), age=0
        )

    def _with_primal(self, best: Certificate, X: Point) -> Certificate:
        value = self._loss.value(X.value + self._offset) + self._nuclear * X.gradient[:, -1].sum()
        return (
            replace(best, factors=X.gradient, objective=float(value))
            if value < best.objective
            else best
        )

    def _with_duals(self, state: FactoredState, *, thorough: bool) -> FactoredState:
        """The norm of Pᵀy is dear. It is found now and then, and when X's own vectors promise enough."""
        best, nuclear = state.best, self._nuclear
        basis = state.z[0].gradient[:, self._shape[0] : -1].T

        def bound(y: Vector, size: float) -> tuple[float, Vector]:
            scaled = y / max(1.0, size / nuclear, self._loss.dual_scale(y))
            return dot(self._offset, scaled) - self._loss.conjugate(scaled), scaled

        def promise(y: Vector) -> float:
            return bound(y, float(np.linalg.norm(self._cells.times(y, basis), 2)))[0]

        # Projected, because a mean may leave the conjugate's domain by rounding.
        duals = state.z[1].value, self._loss.dual_prox(state.mean, 0.0)
        hope, y = max(((promise(y), y) for y in duals), key=lambda pair: pair[0])
        if hope <= best.lower_bound or not (
            thorough or best.objective - hope <= self._task.eps_for(best)
        ):
            return state
        proven, scaled = bound(y, self._spectral_norm(y, 1e-9))
        if proven <= best.lower_bound:
            return state
        ordered = np.empty(len(y))
        ordered[self._cells.observed.order] = scaled
        return replace(state, best=replace(best, y=ordered, lower_bound=proven))

    def _spectral_norm(self, y: Vector, tolerance: float) -> float:
        """Of Pᵀy, by Lanczos' method, rounded up by its tolerance."""
        cells, n = self._cells, self._shape[1]
        if not y.any():
            return 0.0
        if n <= 64:
            return float(np.linalg.norm(cells.times(y, np.eye(n)), 2))
        gram = scipy.sparse.linalg.LinearOperator(
            (n, n),
            lambda v: cells.transposed_times(y, cells.times(y, v.reshape(n, 1))),
            dtype=float,
        )
        start = np.random.default_rng(0).standard_normal(n)
        try:
            top = scipy.sparse.linalg.eigsh(
                gram, 1, v0=start, ncv=60, maxiter=30, tol=tolerance, return_eigenvectors=False
            )
        except scipy.sparse.linalg.ArpackError:
            return norm(y, 1)
        return math.sqrt(top[0] * (1 + tolerance))


def factorised(certificate: Certificate) -> Array:
    """The packed factors of its x."""
    if certificate.factors is not None:
        return certificate.factors
    left, values, right = np.linalg.svd(certificate.x, full_matrices=False)
    return pack(LowRank(left, values * (values > 1e-14 * values[0]), right.T))
