"""min over x, max over y, of ‖x‖ + ⟨y, b − Ax⟩ − radius·‖y‖₂, by alternating steps.

The radius is δ + eps/2, whose optimum lies below that for δ. So neither side need be exact.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpdist._arrays import Step, Vector
from mpdist.geometry.base import Geometry
from mpdist.geometry.penalised import Penalised
from mpdist.geometry.rank_one import preconditioned
from mpdist.matrix.scales import Scales
from mpdist.methods.base import Solver, Task
from mpdist.methods.mirror_prox.alternating import alternate
from mpdist.methods.mirror_prox.step import Setup
from mpdist.methods.pursuit.repair import Dual, Repair, fitting_multiple
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.forms import saddle_form
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.saddle.form import Blocks, Evaluation, Field

#: The balance of the steps is revised after this share of all steps so far, or this many.
_SHARE, _FEWEST = 0.25, 4
#: The first balance, and the one aimed at, as shares of the ratio of the distances that x and y go.
_FIRST_BALANCE, _BALANCE = 0.2, 0.8
#: The weight of the latest y in their running mean, and the least steps between two repairs of that.
_LATEST, _PAUSE = 0.2, 8
#: A span whose two ends are nearer than this share of its path has gone in circles.
_CIRCLING = 0.3


@dataclass
class _Lagrangian(Field):
    geometries: tuple[Geometry, ...]
    target: Vector

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return -at.aty, at.ax - self.target


@dataclass(frozen=True, slots=True)
class Span:
    """The steps since the balance was revised."""

    origin: Evaluation
    mean: Evaluation
    steps: int = 0
    #: The length of its path.
    path: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class PdhgState:
    best: Certificate
    #: The spans so far.
    stages: int
    steps: int
    at: Evaluation
    span: Span
    recent: Dual
    gamma: float
    #: How far x tends to move, against y.
    balance: float
    #: The step of the last repair.
    repaired: int = 0
    scales: Scales | None = None


@dataclass
class PdhgSolver(Solver[PdhgState]):
    state_kind = PdhgState
    task: Task
    problem: Constrained

    def _shrunk(self, v: Vector, step: Step) -> Vector:
        problem = self.problem
        return problem.variables.norm.shrink(np.maximum(v, 0) if problem.nonnegative else v, step)

    def _sides(self, best: Certificate, scales: Scales | None) -> tuple[Geometry, Geometry]:
        problem, radius = self.problem, self.problem.delta + self.task.eps_for(best) / 2
        X = Penalised(problem.variables.norm, 1.0, euclidean=True, prox=self._shrunk)
        Y = Penalised(problem.fit.atoms, radius, euclidean=True)
        if scales is None:
            return X, Y
        X_scaled = preconditioned(X, scales.columns, scales.direction)
        return X_scaled, preconditioned(Y, scales.rows, None)

    def start(self) -> PdhgState:
        problem, warm = self.problem, self.task.start
        form = saddle_form(problem, "euclidean", False)
        opening = form.open(warm, self.task.first_certificate())
        scales, first = form.measured() if form.is_uneven else None, opening.first
        (u, y), price = first.blocks, problem.price(first.aty) or 1.0
        u = problem.variables.u(warm.x).astype(u.dtype) if warm else u
        at = Evaluation((u, y / price), problem.operator.apply(u), first.aty / price)
        X, Y = self._sides(opening.best, scales)
        size, gain = Y.norm(at.blocks[1]), X.dual_norm(at.aty)
        gamma = size / gain if gain else 1.0
        return PdhgState(
            best=problem.with_primal(opening.best, u, at.ax).best,
            stages=1,
            steps=0,
            at=at,
            span=Span(at, at),
            recent=Dual(at.blocks[1], at.aty),
            gamma=gamma,
            balance=_FIRST_BALANCE * gamma * Y.dual_norm(problem.target) / size,
            scales=scales,
        )

    def step(self, state: PdhgState) -> PdhgState:
        problem, span, sides = self.problem, state.span, self._sides(state.best, state.scales)
        setup = Setup(_Lagrangian(sides, problem.target), 1.0, (state.balance, 1 / state.balance))
        z = tuple(side.point(block) for side, block in zip(sides, state.at.blocks, strict=True))
        step = alternate(setup, problem.operator, z, state.at, state.gamma)
        (u, y), au, aty = reached = step.reached
        recent = Dual(*(a + _LATEST * (b - a) for a, b in zip(state.recent, (y, aty), strict=True)))
        best = problem.with_dual(problem.with_dual(state.best, y, aty).best, *recent).best
        size, repaired = problem.variables.norm(u), state.repaired
        if state.steps >= repaired + _PAUSE:
            fitting = fitting_multiple(au, problem.target, problem.delta + self.task.eps_for(best))
            if best.lower_bound < (wanted := fitting * size) < math.inf:
                repair = Repair(problem, state.scales, wanted)
                if repair.is_promising(recent):
                    best, repaired = repair.applied(best, recent), state.steps
        path = span.path + math.sqrt(setup.distance(z, step.following))
        state = replace(
            state,
            best=problem.with_multiple(best, u, au, 1.0, size),
            steps=state.steps + 1,
            at=step.at_following,
            span=Span(
                span.origin, span.mean.toward(reached, 1 / (span.steps + 1)), span.steps + 1, path
            ),
            recent=recent,
            gamma=step.next_gamma,
            repaired=repaired,
        )
        due = state.span.steps >= max(_FEWEST, _SHARE * state.steps)
        return self._revised(state, sides) if due else state

    def _revised(self, state: PdhgState, sides: tuple[Geometry, Geometry]) -> PdhgState:
        """As in PDLP. Where nothing fits, y runs off along a ray, and its move proves that."""
        at, origin, balance = state.at, state.span.origin, state.balance
        moves = [now - then for now, then in zip(at.blocks, origin.blocks, strict=True)]
        primal, dual = (side.norm(move) for side, move in zip(sides, moves, strict=True))
        best = state.best
        if dual > 1e-3 * sides[1].norm(at.blocks[1]):
            best = self.problem.with_dual(best, moves[1], at.aty - origin.aty).best
        if math.sqrt((primal**2 / balance + dual**2 * balance) / 2) < _CIRCLING * state.span.path:
            at = state.span.mean
        if primal > 0 and dual > 0:
            balance = math.sqrt(balance * _BALANCE * primal / dual)
        return replace(
            state, best=best, stages=state.stages + 1, at=at, span=Span(at, at), balance=balance
        )
