"""PAPC: Drori, Sabach and Teboulle, "A simple algorithm for a class of nonsmooth convex-concave
saddle-point problems", in the form (Gen) of its §4.3.

The losses that have a gradient make the smooth F. Every other term, constraints included, has a dual
variable.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.functions.public.term import PlacedTerm
from mpdist.geometry.euclidean import Separable, Stretch
from mpdist.geometry.rank_one import RankOneMetric
from mpdist.matrix.scales import Scales
from mpdist.methods.composite import schedule
from mpdist.methods.composite.solver import SumSolver
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.candidate import Candidate
from mpdist.problems.composite.stack import TermStack

#: Lanczos steps for the norm of a matrix.
_NORM_STEPS = 8


class Iterate(NamedTuple):
    u: Vector
    v: Vector
    #: Σ Bᵢᵀvᵢ, which the corrector of one step and the predictor of the next share.
    back: Vector


@dataclass(frozen=True, slots=True, kw_only=True)
class PapcState:
    best: Certificate
    #: The times that the average has started.
    stages: int
    steps: int
    now: Iterate
    #: Where the average began, the sum of its iterates, their number, and the gap at the beginning.
    origin: Iterate
    total: Iterate
    age: int = 0
    first_gap: float = math.inf
    balance: float
    norms: tuple[float, ...]
    scales: Scales | None = None


class PapcSolver(SumSolver[PapcState]):
    state_kind = PapcState

    def resume(self, state: PapcState) -> None:
        self._adopt(state.scales)

    def _adopt(self, scales: Scales | None) -> None:
        super()._adopt(scales)
        self._whole = self._units.stack
        terms = self._whole.terms
        self._smooth_ones = [i for i, term in enumerate(terms) if term.function.smoothness]
        self._dual_ones = [i for i in range(len(terms)) if i not in self._smooth_ones]
        self._smooth, self._dual = map(self._whole.only, (self._smooth_ones, self._dual_ones))
        self._overlap = self._crowding(self._dual, [1.0] * len(self._dual_ones)) or 1.0

    @staticmethod
    def _crowding(stack: TermStack, sizes: list[float]) -> float:
        """The largest sum of sizes over the terms that share an entry of x."""
        terms = list(zip(stack.terms, sizes, strict=True))
        sums = (
            sum(s for t, s in terms if t.on.start <= at.on.start < t.on.stop) for at, _ in terms
        )
        return max(sums, default=0.0)

    def start(self) -> PapcState:
        scales = self._measured(smooth_rows=False)
        norms, (u, y) = self._units.norms(_NORM_STEPS), self._first_point()
        v = np.concatenate([np.zeros(0), *(y[self._whole.rows[i]] for i in self._dual_ones)])
        now = Iterate(u, v, self._dual.adjoint(v) if v.any() else np.zeros(len(u)))
        balance = schedule.first_balance(*schedule.first_sizes(self._whole, norms, u), norms)
        return PapcState(
            best=self._task.first_certificate(),
            stages=1,
            steps=0,
            now=now,
            origin=now,
            total=now,
            balance=balance,
            norms=norms,
            scales=scales,
        )

    def _tau(self, state: PapcState) -> tuple[float, float]:
        """τ ≤ 1/L, and the balance that it amounts to."""
        functions = (term.function for term in self._smooth.terms)
        curvatures = [
            f.weight * (f.smoothness or 0.0) * state.norms[i] ** 2
            for i, f in zip(self._smooth_ones, functions, strict=True)
        ]
        root, lipschitz = math.sqrt(self._overlap), self._crowding(self._smooth, curvatures)
        tau = 1 / max(root / state.balance if self._dual_ones else 0.0, lipschitz)
        return tau, tau * root

    def _slopes(self, z: Vector) -> Vector:
        """The gradients of the smooth terms, at their arguments."""
        return np.concatenate([f.gradient(own) for f, own in self._smooth.paired(z)])

    def _gradient(self, u: Vector) -> Vector:
        if not self._smooth_ones:
            return 0 * u
        return self._smooth.adjoint(self._slopes(self._smooth.apply(u) + self._smooth.offset))

    def step(self, state: PapcState) -> PapcState:
        """(2.3) to (2.5), with τ·Σ σᵢ‖Bᵢ‖² ≤ 1. It counts as one call."""
        (u, v, back), tau, dual, calls = (
            state.now,
            self._tau(state)[0],
            self._dual,
            self._whole.calls,
        )
        along = self._units.solved
        descent = u - tau * along(self._gradient(u))
        if self._dual_ones:
            z, v = dual.apply(descent - tau * along(back)) + dual.offset, v.copy()
            for i, term, rows in zip(self._dual_ones, dual.terms, dual.rows, strict=True):
                sigma = 1 / (tau * self._overlap * state.norms[i] ** 2)
                v[rows] = self._ascended(term, v[rows], z[rows], sigma)
            back = dual.adjoint(v)
        now = Iterate(descent - tau * along(back), v, back)
        total = (
            Iterate(*(a + b for a, b in zip(state.total, now, strict=True))) if state.age else now
        )
        state = replace(state, steps=state.steps + 1, now=now, total=total, age=state.age + 1)
        if state.steps % 2 == 0 and schedule.is_due(state.steps // 2):
            state = self._reviewed(state)
        self._whole.meter.calls = calls + 1
        return state

    def _ascended(self, term: PlacedTerm, v: Vector, z: Vector, sigma: float) -> Vector:
        """Where u's steps are short along one direction, those of a dual of u are as much longer."""
        f, d = term.function, self._units.direction
        if d is None or not term.direct or len(z) < len(d):
            return f.dual_prox(v + sigma * z, sigma)
        plain = Separable(len(z), [Stretch(slice(None), lambda w, step, _: f.prox(w, step))])
        space = RankOneMetric(plain, d)
        excess = z - space.prox(space.point(z), -v, 1 / sigma).value
        return f.dual_prox(v + sigma * (excess + d * (d @ excess)), 0.0)

    def _reviewed(self, state: PapcState) -> PapcState:
        mean = Iterate(*(part / state.age for part in state.total))
        points = [self._candidate(state.now), self._candidate(mean)]
        review = self._review(state.best, points, state.first_gap, state.age, state.steps)
        best = self._exact(review.best, points[review.better], self._tau(state)[0])
        if not review.is_stale:
            return replace(state, best=best)
        now = [state.now, mean][review.better]
        moves = (
            state.norms[i] * norm((now.v - state.origin.v)[rows], 2)
            for i, rows in zip(self._dual_ones, self._dual.rows, strict=True)
        )
        balance = schedule.rebalanced(
            self._tau(state)[1], self._units.length(now.u - state.origin.u), math.hypot(*moves)
        )
        return replace(
            state,
            best=best,
            stages=state.stages + 1,
            now=now,
            origin=now,
            age=0,
            first_gap=review.gap,
            balance=balance,
        )

    def _candidate(self, at: Iterate) -> Candidate:
        """At u, moved into the constraints that act on x itself."""
        whole, x, y = self._whole, at.u.copy(), np.zeros(self._whole.shape[0])
        for term in whole.terms:
            if term.direct and term.function.is_constraint:
                x[term.on] = term.function.prox(x[term.on] + term.offset, 1.0) - term.offset
        z, g = whole.apply(x) + whole.offset, at.back
        for i, rows in zip(self._dual_ones, self._dual.rows, strict=True):
            y[whole.rows[i]] = at.v[rows]
        if self._smooth_ones:
            slopes = self._slopes(np.concatenate([z[whole.rows[i]] for i in self._smooth_ones]))
            for i, rows in zip(self._smooth_ones, self._smooth.rows, strict=True):
                y[whole.rows[i]] = slopes[rows]
            g = g + self._smooth.adjoint(slopes)
        return Candidate(x, z, y, g)
