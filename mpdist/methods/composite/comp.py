"""Composite Mirror Prox: §3 to §5 of He, Juditsky and Nemirovski, "Mirror Prox algorithm for multi-term
composite minimization and semi-separable problems"."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.geometry.base import Point
from mpdist.matrix.scales import Scales
from mpdist.methods.base import Task
from mpdist.methods.composite import schedule
from mpdist.methods.composite.filtering import Entry, Filter
from mpdist.methods.composite.solver import SumSolver
from mpdist.methods.composite.splitting import Splitting
from mpdist.methods.mirror_prox.oracles import ExactOracle
from mpdist.methods.mirror_prox.stages import Epoch
from mpdist.methods.mirror_prox.step import Setup, values
from mpdist.methods.mirror_prox.step_rules import Backtracking, Pace
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.candidate import Candidate
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.saddle.form import Blocks, Evaluation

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
    scales: Scales | None = None


class CompSolver(SumSolver[CompState]):
    state_kind = CompState

    def __init__(
        self,
        task: Task,
        problem: SumOfTerms,
        penalty: float | None = None,
        *,
        inexact: bool = False,
    ) -> None:
        """`penalty` is the fixed one on the equation of a `SemiSeparable`, or None for stages."""
        self._penalty_given, self._inexact = penalty, inexact
        super().__init__(task, problem)

    def _adopt(self, scales: Scales | None) -> None:
        super()._adopt(scales)
        self.split = Splitting(self._units.stack, self._units.direction, inexact=self._inexact)

    def resume(self, state: CompState) -> None:
        self._adopt(state.scales)

    @property
    def _staged(self) -> bool:
        return self._problem.semi_separable and self._penalty_given is None

    def start(self) -> CompState:
        # A penalty that is given is for the user's own units.
        scales = None if self._penalty_given else self._measured(smooth_rows=True)
        problem, split, (x, y) = self._problem, self.split, self._first_point()
        mapped, norms, x = split.mapped, self._units.norms(3), split.inside(x)
        y = np.concatenate([np.zeros(0), *(y[split.whole.rows[i]] for i in split.dual)])
        first = Evaluation((x, y), *mapped.products(x, y))
        copies = np.concatenate(
            [np.zeros(0), *((first.ax + mapped.offset)[mapped.rows[k]] for k in split.copies)]
        )
        length, slopes = schedule.first_sizes(split.whole, norms, x)
        balance = schedule.first_balance(length, slopes, norms)
        # Low on purpose: half of a term's own slope, or of the size that the balance expects of y.
        guesses = [slopes[i] or length / balance / norms[i] for i in split.dual]
        penalties = [max(guesses[k] / 2, 2 * norm(y[mapped.rows[k]], 2)) for k in split.tied]
        if problem.semi_separable:
            penalties[-1] = self._penalty_given or max(1.0, 2 * norm(y[mapped.rows[-1]], 2))
        return CompState(
            best=self._task.first_certificate(),
            stages=1,
            steps=0,
            z=(x, y, copies),
            epoch=self._epoch((x, y, copies), first),
            pace=Pace(0.5, 1.0),
            balance=balance,
            norms=tuple(norms[i] for i in split.dual),
            penalties=tuple(penalties),
            scales=scales,
        )

    @staticmethod
    def _epoch(z: Blocks, any_: Evaluation, gap: float = math.inf) -> Epoch:
        return Epoch(tuple(Point(block, block, 0.0) for block in z), any_, first_gap=gap)

    def step(self, state: CompState) -> CompState:
        form = self.split.form(state.norms, state.penalties)
        rule = Backtracking()
        oracle = ExactOracle(self.split.mapped)
        setup = Setup(form, 1.0, (state.balance, 1 / state.balance, state.balance))
        z = tuple(
            geometry.point(block) for geometry, block in zip(form.geometries, state.z, strict=True)
        )
        eta = oracle.exactly(state.z)
        step = rule.taken(setup, oracle, z, eta, eta, state.pace.gamma)
        state = replace(
            state,
            steps=state.steps + 1,
            z=values(step.following),
            epoch=state.epoch.after(step.zeta, step.gamma),
            pace=rule.following(state.pace, step, 0, 0.0),
        )
        return self._reviewed(state, setup, step.zeta) if schedule.is_due(state.steps) else state

    def _reviewed(self, state: CompState, setup: Setup, last: Evaluation) -> CompState:
        """The average is the accuracy certificate's point. The last one is often better."""
        epoch = state.epoch
        points = [last, epoch.average][: min(2, epoch.steps)]
        candidates = [self._candidate(point) for point in points]
        review = self._review(state.best, candidates, epoch.first_gap, epoch.steps, state.steps)
        state, better = replace(state, best=review.best), points[review.better]
        for point, candidate in zip(points, candidates, strict=True):
            state = self._filtered(state, point, candidate)
        step = state.balance * state.pace.gamma
        state = replace(state, best=self._exact(state.best, candidates[review.better], step))
        penalties = tuple(
            self._penalty(state, place, last) for place in range(len(state.penalties))
        )
        if penalties != state.penalties:
            state = replace(state, penalties=penalties, stages=state.stages + 1)
        if not review.is_stale:
            return state
        z = state.z if better is last else better.blocks
        moves = zip(setup.form.geometries, z, values(epoch.origin), strict=True)
        primal, dual, copies = (geometry.norm(now - then) for geometry, now, then in moves)
        balance = (
            schedule.rebalanced(state.balance, math.hypot(primal, copies), dual)
            if len(z[1])
            else state.balance
        )
        return replace(state, z=z, epoch=self._epoch(z, last, review.gap), balance=balance)

    def _candidate(self, at: Evaluation) -> Candidate:
        """The correction: the copies are dropped, and every term is taken at x itself."""
        return Candidate(at.blocks[0], self._arguments(at.blocks[0], at.ax), *self._duals(at))

    def _filtered(self, state: CompState, at: Evaluation, own: Candidate) -> CompState:
        best, whole = state.best, self.split.whole
        if not self._staged or best.lower_bound == -math.inf:
            return state
        f = sum(function.value(z) for function, z in whole.paired(own.z))
        entry = Entry(f, norm(own.z[whole.rows[-1]], 2), own.x, at.ax)
        kept = state.filter.after(entry, best.lower_bound)
        if mixture := kept.mixture(best.lower_bound):
            best = self._assessed(best, own._replace(x=mixture[0], z=self._arguments(*mixture)))[0]
        return replace(state, best=best, filter=kept)

    def _arguments(self, x: Vector, image: Vector) -> Vector:
        split, z = self.split, self.split.whole.offset.copy()
        for i in split.primal:
            z[split.whole.rows[i]] += x[split.whole.terms[i].on]
        for i, rows in zip(split.dual, split.mapped.rows, strict=True):
            z[split.whole.rows[i]] += image[rows]
        return z

    def _duals(self, at: Evaluation) -> tuple[Vector, Vector]:
        """A y for every term, where its conjugate is finite, and Σ Bᵢᵀyᵢ."""
        split, whole, g = self.split, self.split.whole, at.aty.copy()
        y = np.zeros(whole.shape[0])
        for k, (i, rows) in enumerate(zip(split.dual, split.mapped.rows, strict=True)):
            term, own = whole.terms[i], at.blocks[1][rows]
            y[whole.rows[i]] = term.function.dual_prox(own, 0.0) if k in split.copies else own
            if k in split.copies and (change := y[whole.rows[i]] - own).any():
                g[term.on] += term.map.adjoint(change)
        for i in split.primal:
            term = whole.terms[i]
            y[whole.rows[i]] = own = term.function.dual_prox(
                split.tilts.get(i, 0) - g[term.on], 0.0
            )
            g[term.on] += own
        return y, g

    def _penalty(self, state: CompState, place: int, at: Evaluation) -> float:
        """Raised while its multiplier presses on its ball, and the correction costs more than it."""
        split, rho, k = self.split, state.penalties[place], self.split.tied[place]
        f, rows = split.mapped.terms[k].function, split.mapped.rows[k]
        if self._problem.semi_separable and k == len(split.dual) - 1:
            if self._penalty_given:
                return rho
            rho = state.filter.penalty(rho)
        if norm(at.blocks[1][rows], 2) < 0.999 * rho or rho > 1e100:
            return rho
        z = (at.ax + split.mapped.offset)[rows]
        copy = at.blocks[2][split.copies[k]] if k in split.copies else 0 * z
        loses = f.violation(z) > 0 or f.value(z) > f.value(copy) + rho * norm(z - copy, 2)
        return _RAISE * rho if loses else rho
