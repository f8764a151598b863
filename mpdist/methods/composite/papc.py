"""PAPC: Drori, Sabach and Teboulle, "A simple algorithm for a class of nonsmooth convex-concave
saddle-point problems", in the form (Gen) of its §4.3.

The squared losses make the smooth F. Every other term, constraints included, has a dual variable.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.methods.base import Solver, Task
from mpdist.methods.composite import schedule
from mpdist.problems.base import Certificate
from mpdist.problems.composite.model import Model
from mpdist.problems.composite.penalties import Squared
from mpdist.problems.composite.problem import Composite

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


class PapcSolver(Solver[PapcState]):
    state_kind = PapcState

    def __init__(self, task: Task[Composite], model: Model) -> None:
        self._task, self._whole, pieces = task, model, model.pieces
        self._smooth_ones = [i for i, piece in enumerate(pieces) if isinstance(piece.term, Squared)]
        self._dual_ones = [i for i in range(len(pieces)) if i not in self._smooth_ones]
        self._smooth, self._dual = model.only(self._smooth_ones), model.only(self._dual_ones)
        self._weights = np.concatenate(
            [np.zeros(0), *(np.full(len(p.offset), p.term.weight) for p in self._smooth.pieces)]
        )
        self._overlap = self._crowding(self._dual, [1.0] * len(self._dual_ones)) or 1.0

    @property
    def makes_passes(self) -> bool:
        return self._whole.stored

    @staticmethod
    def _crowding(model: Model, sizes: list[float]) -> float:
        """The largest sum of sizes over the pieces that share an entry of x."""
        pieces = list(zip(model.pieces, sizes, strict=True))
        sums = (
            sum(s for p, s in pieces if p.on.start <= at.on.start < p.on.stop) for at, _ in pieces
        )
        return max(sums, default=0.0)

    def start(self) -> PapcState:
        problem, warm, norms = self._task.problem, self._task.start, self._whole.norms(_NORM_STEPS)
        u, y = warm.x.ravel() if warm else problem._guess(), (warm or problem._origin()).y
        v = np.concatenate([np.zeros(0), *(y[self._whole.rows[i]] for i in self._dual_ones)])
        now = Iterate(u, v, self._dual.adjoint(v) if v.any() else np.zeros(len(u)))
        balance = schedule.first_balance(*schedule.first_sizes(self._whole, norms, u), norms)
        return PapcState(
            best=problem._origin(),
            stages=1,
            steps=0,
            now=now,
            origin=now,
            total=now,
            balance=balance,
            norms=norms,
        )

    def _tau(self, state: PapcState) -> tuple[float, float]:
        """τ ≤ 1/L, and the balance that it amounts to."""
        curvatures = [
            self._whole.pieces[i].term.weight * state.norms[i] ** 2 for i in self._smooth_ones
        ]
        root, lipschitz = math.sqrt(self._overlap), self._crowding(self._smooth, curvatures)
        tau = 1 / max(root / state.balance if self._dual_ones else 0.0, lipschitz)
        return tau, tau * root

    def _gradient(self, u: Vector) -> Vector | float:
        if not self._smooth_ones:
            return 0.0
        return self._smooth.adjoint(self._weights * (self._smooth.apply(u) + self._smooth.offset))

    def step(self, state: PapcState) -> PapcState:
        """(2.3) to (2.5), with τ·Σ σᵢ‖Bᵢ‖² ≤ 1. It counts as one call."""
        (u, v, back), tau, dual, calls = (
            state.now,
            self._tau(state)[0],
            self._dual,
            self._whole.calls,
        )
        descent = u - tau * self._gradient(u)
        if self._dual_ones:
            z, v = dual.apply(descent - tau * back) + dual.offset, v.copy()
            for i, piece, rows in zip(self._dual_ones, dual.pieces, dual.rows, strict=True):
                sigma = 1 / (tau * self._overlap * state.norms[i] ** 2)
                v[rows] = piece.term._dual_prox(v[rows] + sigma * z[rows], sigma)
            back = dual.adjoint(v)
        now = Iterate(descent - tau * back, v, back)
        total = (
            Iterate(*(a + b for a, b in zip(state.total, now, strict=True))) if state.age else now
        )
        state = replace(state, steps=state.steps + 1, now=now, total=total, age=state.age + 1)
        if state.steps % 2 == 0 and schedule.is_due(state.steps // 2):
            state = self._reviewed(state)
        self._whole.meter.calls = calls + 1
        return state

    def _reviewed(self, state: PapcState) -> PapcState:
        best, gaps = state.best, []
        for at in (candidates := [state.now, Iterate(*(part / state.age for part in state.total))]):
            best, gap = self._assessed(best, at)
            gaps.append(gap)
        if not schedule.is_stale(min(gaps), state.first_gap, state.age, state.steps):
            return replace(state, best=best)
        now = candidates[gaps.index(min(gaps))]
        moves = (
            state.norms[i] * norm((now.v - state.origin.v)[rows], 2)
            for i, rows in zip(self._dual_ones, self._dual.rows, strict=True)
        )
        balance = schedule.rebalanced(
            self._tau(state)[1], norm(now.u - state.origin.u, 2), math.hypot(*moves)
        )
        return replace(
            state,
            best=best,
            stages=state.stages + 1,
            now=now,
            origin=now,
            age=0,
            first_gap=min(gaps),
            balance=balance,
        )

    def _assessed(self, best: Certificate, at: Iterate) -> tuple[Certificate, float]:
        """At u, moved into the constraints that act on x itself."""
        whole, x, y = self._whole, at.u.copy(), np.zeros(self._whole.shape[0])
        for piece in whole.pieces:
            if piece.direct and piece.term._constraint:
                x[piece.on] = piece.term._prox(x[piece.on] + piece.offset, 1.0) - piece.offset
        z, g = whole.apply(x) + whole.offset, at.back
        for i, rows in zip(self._dual_ones, self._dual.rows, strict=True):
            y[whole.rows[i]] = at.v[rows]
        if self._smooth_ones:
            slopes = self._weights * np.concatenate([z[whole.rows[i]] for i in self._smooth_ones])
            for i, rows in zip(self._smooth_ones, self._smooth.rows, strict=True):
                y[whole.rows[i]] = slopes[rows]
            g = g + self._smooth.adjoint(slopes)
        return self._task.problem._assessed(best, x, z, y, g)
