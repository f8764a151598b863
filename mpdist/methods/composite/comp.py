"""Composite Mirror Prox: §3 to §5 of He, Juditsky and Nemirovski, "Mirror Prox algorithm for multi-term
composite minimization and semi-separable problems"."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.geometry.base import Point
from mpdist.methods import mirror_prox
from mpdist.methods.base import Solver, Task
from mpdist.methods.composite import schedule
from mpdist.methods.composite.filtering import Entry, Filter
from mpdist.methods.composite.layout import Layout
from mpdist.methods.mirror_prox import Setup
from mpdist.methods.oracles import ExactOracle
from mpdist.methods.stages import Epoch
from mpdist.methods.step_rules import Backtracking, Pace
from mpdist.problems.base import Certificate
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.semi_separable import SemiSeparable
from mpdist.problems.saddle import Blocks, Evaluation

#: An exact penalty that proves too low is raised by this factor.
_RAISE = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class CompState:
    best: Certificate
    #: One more than the times that a penalty was raised.
    stages: int
    steps: int
    #: x, the dual variables and the copies.
    z: Blocks
    epoch: Epoch
    pace: Pace
    #: The ratio of the steps of x to those of the dual variables is its square.
    balance: float
    norms: tuple[float, ...]
    penalties: tuple[float, ...]
    filter: Filter = field(default_factory=Filter)


@dataclass
class CompSolver(Solver[CompState]):
    state_kind = CompState
    task: Task[Composite]
    layout: Layout
    #: The fixed penalty on the equation of a `SemiSeparable`, or None for stages.
    penalty: float | None = None

    @property
    def makes_passes(self) -> bool:
        return self.layout.whole.stored

    @property
    def _staged(self) -> bool:
        return isinstance(self.task.problem, SemiSeparable) and self.penalty is None

    def start(self) -> CompState:
        problem, warm, layout = self.task.problem, self.task.start, self.layout
        model, norms = layout.model, self.layout.whole.norms(3)
        x = layout.inside(warm.x.ravel() if warm else problem._guess())
        y = np.concatenate(
            [
                np.zeros(0),
                *((warm or problem._origin()).y[layout.whole.rows[i]] for i in layout.dual),
            ]
        )
        first = Evaluation((x, y), *model.products(x, y))
        copies = np.concatenate(
            [np.zeros(0), *((first.ax + model.offset)[model.rows[k]] for k in layout.copies)]
        )
        length, slopes = schedule.first_sizes(layout.whole, norms, x)
        balance = schedule.first_balance(length, slopes, norms)
        # Low on purpose: half of a term's own slope, or of the size that the balance expects of y.
        guesses = [slopes[i] or length / balance / norms[i] for i in layout.dual]
        penalties = [max(guesses[k] / 2, 2 * norm(y[model.rows[k]], 2)) for k in layout.tied]
        if isinstance(problem, SemiSeparable):
            penalties[-1] = self.penalty or max(1.0, 2 * norm(y[model.rows[-1]], 2))
        return CompState(
            best=problem._origin(),
            stages=1,
            steps=0,
            z=(x, y, copies),
            epoch=self._epoch((x, y, copies), first),
            pace=Pace(0.5, 1.0),
            balance=balance,
            norms=tuple(norms[i] for i in layout.dual),
            penalties=tuple(penalties),
        )

    @staticmethod
    def _epoch(z: Blocks, any_: Evaluation, gap: float = math.inf) -> Epoch:
        return Epoch(tuple(Point(block, block, 0.0) for block in z), any_, first_gap=gap)

    def step(self, state: CompState) -> CompState:
        form = self.layout.form(state.norms, state.penalties)
        rule = Backtracking()
        oracle = ExactOracle(self.layout.model)
        setup = Setup(form, 1.0, (state.balance, 1 / state.balance, state.balance))
        z = tuple(
            geometry.point(block) for geometry, block in zip(form.geometries, state.z, strict=True)
        )
        eta = oracle.exactly(state.z)
        step = rule.taken(setup, oracle, z, eta, eta, state.pace.gamma)
        state = replace(
            state,
            steps=state.steps + 1,
            z=mirror_prox.values(step.following),
            epoch=state.epoch.after(step.zeta, step.gamma),
            pace=rule.following(state.pace, step, 0, 0.0),
        )
        return self._reviewed(state, setup, step.zeta) if schedule.is_due(state.steps) else state

    def _reviewed(self, state: CompState, setup: Setup, last: Evaluation) -> CompState:
        """The average is the accuracy certificate's point. The last one is often better."""
        epoch, gaps = state.epoch, []
        for at in (candidates := [last, epoch.average][: min(2, epoch.steps)]):
            state, gap = self._assessed(state, at)
            gaps.append(gap)
        penalties = tuple(
            self._penalty(state, place, last) for place in range(len(state.penalties))
        )
        if penalties != state.penalties:
            state = replace(state, penalties=penalties, stages=state.stages + 1)
        if not schedule.is_stale(min(gaps), epoch.first_gap, epoch.steps, state.steps):
            return state
        z = state.z if gaps[0] == min(gaps) else candidates[-1].blocks
        moves = zip(setup.form.geometries, z, mirror_prox.values(epoch.origin), strict=True)
        primal, dual, copies = (geometry.norm(now - then) for geometry, now, then in moves)
        balance = (
            schedule.rebalanced(state.balance, math.hypot(primal, copies), dual)
            if len(z[1])
            else state.balance
        )
        return replace(state, z=z, epoch=self._epoch(z, last, min(gaps)), balance=balance)

    def _assessed(self, state: CompState, at: Evaluation) -> tuple[CompState, float]:
        """The correction: the copies are dropped, and every term is taken at x itself."""
        problem, (x, *_) = self.task.problem, at.blocks
        y, g = self._duals(at)
        best, gap = problem._assessed(state.best, x, z := self._arguments(x, at.ax), y, g)
        if not self._staged or best.lower_bound == -math.inf:
            return replace(state, best=best), gap
        whole = self.layout.whole
        f = sum(
            piece.term._value(z[rows]) for piece, rows in zip(whole.pieces, whole.rows, strict=True)
        )
        kept = state.filter.after(Entry(f, norm(z[whole.rows[-1]], 2), x, at.ax), best.lower_bound)
        if mixture := kept.mixture(best.lower_bound):
            best = problem._assessed(best, mixture[0], self._arguments(*mixture), y, g)[0]
        return replace(state, best=best, filter=kept), gap

    def _arguments(self, x: Vector, image: Vector) -> Vector:
        layout, z = self.layout, self.layout.whole.offset.copy()
        for i in layout.primal:
            z[layout.whole.rows[i]] += x[layout.whole.pieces[i].on]
        for i, rows in zip(layout.dual, layout.model.rows, strict=True):
            z[layout.whole.rows[i]] += image[rows]
        return z

    def _duals(self, at: Evaluation) -> tuple[Vector, Vector]:
        """A y for every term, where its conjugate is finite, and Σ Bᵢᵀyᵢ."""
        layout, whole, g = self.layout, self.layout.whole, at.aty.copy()
        y = np.zeros(whole.shape[0])
        for k, (i, rows) in enumerate(zip(layout.dual, layout.model.rows, strict=True)):
            piece, own = whole.pieces[i], at.blocks[1][rows]
            y[whole.rows[i]] = piece.term._dual_prox(own, 0.0) if k in layout.copies else own
            if k in layout.copies and (change := y[whole.rows[i]] - own).any():
                g[piece.on] += piece.map.adjoint(change)
        for i in layout.primal:
            piece = whole.pieces[i]
            y[whole.rows[i]] = own = piece.term._dual_prox(
                layout.tilts.get(i, 0) - g[piece.on], 0.0
            )
            g[piece.on] += own
        return y, g

    def _penalty(self, state: CompState, place: int, at: Evaluation) -> float:
        """Raised while its multiplier presses on its ball, and the correction costs more than it."""
        layout, rho, k = self.layout, state.penalties[place], self.layout.tied[place]
        term, rows = layout.model.pieces[k].term, layout.model.rows[k]
        if isinstance(self.task.problem, SemiSeparable) and k == len(layout.dual) - 1:
            if self.penalty:
                return rho
            rho = state.filter.penalty(rho)
        if norm(at.blocks[1][rows], 2) < 0.999 * rho or rho > 1e100:
            return rho
        z = (at.ax + layout.model.offset)[rows]
        copy = at.blocks[2][layout.copies[k]] if k in layout.copies else 0 * z
        loses = term._violation(z) > 0 or term._value(z) > term._value(copy) + rho * norm(
            z - copy, 2
        )
        return _RAISE * rho if loses else rho
