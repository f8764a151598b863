"""Semi-Proximal Mirror-Prox for matrix completion, with X as its factors: He and Harchaoui,
"Semi-Proximal Mirror-Prox for nonsmooth composite minimization".

The saddle function is ⟨y, PX + c⟩ − loss*(y) + nuclear·‖X‖_*, where P picks the observed cells. Since
⟨Pᵀy, X⟩ = ⟨y, PX⟩, the Mirror Prox step sees X only as PX, and the factors travel beside it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpdist._arrays import Array, Vector, norm
from mpdist.geometry.base import Geometry, Point
from mpdist.geometry.euclidean import Separable
from mpdist.low_rank import LowRank, pack, unpack
from mpdist.methods.composite import schedule
from mpdist.methods.composite.cells import Cells, OnFactors, factorised
from mpdist.methods.composite.conditional_gradient import leading, widened
from mpdist.methods.composite.splitting import dual_stretch
from mpdist.methods.mirror_prox.oracles import ExactOracle
from mpdist.methods.mirror_prox.step import Points, Setup
from mpdist.methods.mirror_prox.step_rules import Backtracking, Pace
from mpdist.problems.certificate import Certificate
from mpdist.problems.saddle.form import Blocks, Evaluation, Field

#: The nuclear weight starts where X = 0 is optimal, and falls by this factor a step until it is the
#: problem's own. Starting low would fill X with noise of a high rank.
_FALL = 0.85
#: The most rounds of conditional gradient in one prox mapping.
_ROUNDS = 8


def _apart(a: LowRank, b: LowRank) -> float:
    """‖a − b‖, from the part of a outside b's rows and the part within, so that nothing cancels."""
    overlap = a.right.T @ b.right
    outside = (a.right - b.right @ overlap.T) * a.values
    within = (a.left * a.values) @ overlap - b.left * b.values
    return math.hypot(np.linalg.norm(outside), np.linalg.norm(within))


class _Factors(Geometry):
    order, radius = 2.0, 0.5

    def __init__(self, cells: Cells, weight: float, most: int, seed: int) -> None:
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


class FactoredSolver(OnFactors[FactoredState]):
    state_kind = FactoredState

    def start(self) -> FactoredState:
        values, warm, (m, n) = self._problem.data.values, self._task.start, self._shape
        if warm is None:
            packed, y = np.zeros((0, m + n + 1)), self._loss.dual_prox(1e9 * self._offset, 1e9)
            weight = self._cells.spectral_norm(y, 1e-2)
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
            raise self._too_high()
        balance = schedule.rebalanced(state.balance, _apart(now, then), norm(y.value - before, 2))
        return replace(
            state, stages=state.stages + 1, balance=balance, origin=(X.gradient, y.value), age=0
        )

    def _with_duals(self, state: FactoredState, *, thorough: bool) -> FactoredState:
        """The norm of Pᵀy is dear. It is found now and then, and when X's own vectors promise enough."""
        best = state.best
        basis = state.z[0].gradient[:, self._shape[0] : -1].T

        def promise(y: Vector) -> float:
            return self._bound(y, float(np.linalg.norm(self._cells.times(y, basis), 2)))[0]

        # Projected, because a mean may leave the conjugate's domain by rounding.
        duals = state.z[1].value, self._loss.dual_prox(state.mean, 0.0)
        hope, y = max(((promise(y), y) for y in duals), key=lambda pair: pair[0])
        if hope <= best.lower_bound or not (
            thorough or best.objective - hope <= self._task.eps_for(best)
        ):
            return state
        return replace(state, best=self._with_proof(best, y))
