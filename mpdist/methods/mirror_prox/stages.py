"""Finding the largest ρ with SV(ρ) ≤ 0 in stages: §4 of Juditsky, Kılınç Karzan and Nemirovski.

A stage runs Mirror Prox at a fixed ρ that is too large, until its bounds show SV(ρ) to within a
constant factor. The next ρ is the root of the lower model of SV: an inexact Newton step.
A problem without a parameter is a single stage.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpdist.matrix.scales import Scales
from mpdist.methods.averaging import FreshStart
from mpdist.methods.base import Solver, Task
from mpdist.methods.mirror_prox.alternating import alternate
from mpdist.methods.mirror_prox.oracles import Oracle
from mpdist.methods.mirror_prox.restarts import Restart
from mpdist.methods.mirror_prox.step import Points, Setup, values
from mpdist.methods.mirror_prox.step_rules import Pace, StepRule
from mpdist.problems.certificate import Certificate
from mpdist.problems.saddle.form import Cut, Evaluation, SaddleForm

#: A stage ends when its lower bound reaches this share of its upper bound. Any share above ½
#: limits the stages to O(ln 1/ε) by the paper's proof; its own ¾ takes about a sixth more calls.
_SETTLED = 0.6
#: Its gap is taken at every step, so a young average may show a fall by chance.
_FRESH_START = FreshStart(for_progress=4, for_length=10)
#: How far a fresh start moves the balance toward the ratio of the distances that the blocks moved.
_REBALANCE = 1 / 3


class LowerModel(NamedTuple):
    """The maximum of all cuts, a piecewise-linear minorant of SV, where the scheme looks at it.

    Every cut is at most 0 from the root down, and ρ only ever moves to the root. So the value at
    this stage's ρ and the root itself are all that is needed, however many cuts there were.
    """

    rho: float
    value: float
    root: float

    def add(self, cut: Cut) -> "LowerModel":
        return LowerModel(self.rho, max(self.value, cut.at(self.rho)), min(self.root, cut.root))

    def at_root(self) -> "LowerModel":
        return LowerModel(self.root, 0.0, self.root)


@dataclass(frozen=True, slots=True)
class Epoch:
    """The steps since the average last started afresh."""

    origin: Points
    average: Evaluation
    steps: int = 0
    weight: float = 0.0
    first_gap: float = math.inf

    def after(self, zeta: Evaluation, weight: float) -> "Epoch":
        total = self.weight + weight
        average = self.average.toward(zeta, weight / total) if self.steps else zeta
        return replace(self, average=average, steps=self.steps + 1, weight=total)


@dataclass(frozen=True, slots=True, kw_only=True)
class StageState:
    best: Certificate
    stages: int
    steps: int
    model: LowerModel
    #: The least upper bound on SV at this stage's ρ.
    upper: float = math.inf
    #: This stage's evaluation with the least gap between its own two bounds, and that gap.
    closest: Evaluation
    gap: float = math.inf
    z: Points
    epoch: Epoch
    anchor: Evaluation
    pace: Pace
    #: How far each block tends to move, against block 1.
    balance: tuple[float, ...]
    scales: Scales | None = None


@dataclass
class Stages(Solver[StageState]):
    state_kind = StageState
    form: SaddleForm
    task: Task
    oracle: Oracle
    rule: StepRule
    restart: Restart
    #: Of a sampled call, as a share of a pass.
    sample_cost: float = 1.0

    @property
    def _refreshes(self) -> bool:
        """Fresh averages pay where the last point converges, which takes a Euclidean distance."""
        return self.rule.refreshes and self.form.geometries[0].order == 2

    def resume(self, state: StageState) -> None:
        self._adopt(state.scales)

    def _adopt(self, scales: Scales | None) -> None:
        if scales:
            self.form = self.form.preconditioned(scales)
            self.oracle = self.oracle.in_geometries(self.form.geometries)

    def start(self) -> StageState:
        task, scales = self.task, None
        opening = self.form.open(task.start, task.first_certificate())
        if self.form.is_uneven:
            self._adopt(scales := self.form.measured())
            opening = self.form.open(task.start, task.first_certificate())
        geometries = self.form.geometries
        z = tuple(g.point(block) for g, block in zip(geometries, opening.blocks, strict=True))
        nothing, rho = opening.first.zeroed(), opening.rho
        return StageState(
            best=opening.best,
            stages=1,
            steps=0,
            model=LowerModel(rho or opening.root, -math.inf if rho else 0.0, opening.root),
            closest=nothing,
            z=z,
            epoch=Epoch(z, nothing),
            anchor=opening.first if self.form.strict and self.oracle.anchored else nothing,
            balance=(1.0,) * len(z),
            pace=Pace(1 / opening.lipschitz, opening.lipschitz),
            scales=scales,
        )

    def _setup(self, state: StageState) -> Setup:
        return Setup.weighted(self.form, state.model.rho, state.balance, state.pace.lipschitz)

    def step(self, state: StageState) -> StageState:
        state = self._turn(state)
        setup, rule, eta, anchor = self._setup(state), self.rule, None, state.anchor
        if rule.extragradient:
            eta, anchor = self.oracle(values(state.z), anchor)
        count = state.epoch.steps + 1
        gamma = rule.gamma(state.pace, count, setup.radius)
        step = rule.taken(setup, self.oracle, state.z, eta, anchor, gamma)
        pace = rule.following(state.pace, step, count, setup.radius)
        state = replace(state, z=step.following, anchor=step.anchor, pace=pace)
        # Every evaluation is exact somewhere, so each gives bounds. Noisy ones are not worth asking.
        asked = (eta, step.zeta) if eta and self.oracle.exact else (step.anchor,)
        return self._counted(state, step.zeta, step.gamma, asked)

    def _counted(
        self, state: StageState, zeta: Evaluation, gamma: float, asked: tuple[Evaluation, ...]
    ) -> StageState:
        """With ζ in the average, and with the bounds from that and from these evaluations."""
        # (26) or (28). Where the last point converges, later steps are better, and get more weight.
        lateness = (state.epoch.steps + 1) ** 2 if self._refreshes else 1
        epoch = state.epoch.after(zeta, 1.0 if self.rule.basic else gamma * lateness)
        state = replace(state, steps=state.steps + 1, epoch=epoch)
        for evaluation in asked:
            state = self._bounded(state, evaluation)
        state = self._audited(self._bounded(state, epoch.average))
        if epoch.steps == 1:
            state = replace(state, epoch=replace(epoch, first_gap=state.gap))
        return state

    def _audited(self, state: StageState) -> StageState:
        """Now and then, an exact evaluation inside the domain, where samples give no bounds outside."""
        period = max(10, math.ceil(1 / self.sample_cost))
        if self.oracle.exact or not self.form.strict or state.steps % period:
            return state
        if self._refreshes:
            exact = self.oracle.exactly(values(state.z))
            return self._bounded(replace(state, anchor=exact), exact)
        parts = list(zip(self.form.geometries, state.epoch.average.blocks, strict=True))
        if all(geometry.contains(block) for geometry, block in parts):
            return state
        inside = tuple(geometry.point(block).value for geometry, block in parts)
        return self._bounded(state, self.oracle.exactly(inside))

    def _bounded(self, state: StageState, at: Evaluation) -> StageState:
        upper, cut, best = self.form.bounds(at, state.model.rho, state.best)
        gap = upper - cut.at(state.model.rho)
        return replace(
            state,
            best=best,
            model=state.model.add(cut),
            upper=min(state.upper, upper),
            closest=at if gap < state.gap else state.closest,
            gap=min(state.gap, gap),
        )

    def _turn(self, state: StageState) -> StageState:
        """Begin a new stage, or a new average, if it is time for one."""
        model, epoch = state.model, state.epoch
        if model.root < model.rho and model.value >= _SETTLED * state.upper:
            return replace(
                self._shrunk(self._refreshed(state, self._restarted(state))),
                stages=state.stages + 1,
                model=model.at_root(),
                upper=math.inf,
                gap=math.inf,
            )
        due = _FRESH_START.is_due(state.gap, epoch.first_gap, epoch.steps, state.steps)
        if self._refreshes and due:
            return self._refreshed(state, state.z)
        if self.rule.basic:
            reach = self._setup(state).radius * state.pace.lipschitz
            size = max(geometry.size for geometry in self.form.geometries)
            tolerance = self.form.tolerance(self.task.eps_for(state.best), model.rho)
            if epoch.steps >= self.rule.patience(reach / tolerance, size):
                return self._refreshed(
                    state, tuple(g.point(g.centre) for g in self.form.geometries)
                )
        return state

    def _shrunk(self, state: StageState) -> StageState:
        """Block 0, and its steps, for the next ρ. On uneven columns ρ falls by many decades."""
        if not (state.scales and self.form.scales_with_rho):
            return state
        ratio = state.model.root / state.model.rho
        z = self.form.geometries[0].point(ratio * state.z[0].value), *state.z[1:]
        balance = ratio * state.balance[0], *state.balance[1:]
        return replace(state, z=z, epoch=Epoch(z, state.epoch.average), balance=balance)

    def _restarted(self, state: StageState) -> Points:
        from_best, weight = self.restart
        if weight == 1 and not from_best:
            return state.z
        blocks = state.closest.blocks if from_best else values(state.z)
        parts = zip(self.form.geometries, blocks, strict=True)
        return tuple(g.point(weight * block + (1 - weight) * g.centre) for g, block in parts)

    def _refreshed(self, state: StageState, z: Points) -> StageState:
        """A new average from z. A block that had far to go gets longer steps, as in PDLP."""
        balance = state.balance
        parts = zip(self.form.geometries, state.epoch.origin, state.z, strict=True)
        moved = [math.sqrt(geometry.distance(a, b) / geometry.radius) for geometry, a, b in parts]
        if self._refreshes and moved[1] > 1e-15:
            balance = tuple(
                old * (far / moved[1] / old) ** _REBALANCE if far > 1e-15 else old
                for old, far in zip(balance, moved, strict=True)
            )
        return replace(state, z=z, epoch=Epoch(z, state.epoch.average), balance=balance)


class AlternatingStages(Stages):
    """Its anchor is the evaluation at z, unless a restart has moved z."""

    def step(self, state: StageState) -> StageState:
        state = self._turn(state)
        z, at = values(state.z), state.anchor
        if not all(map(np.array_equal, z[:2], at.blocks)):
            at = self.oracle.exactly(z)
        operator, gamma = self.oracle.operator, state.pace.gamma
        step = alternate(self._setup(state), operator, state.z, at._replace(blocks=z), gamma)
        pace = state.pace.at(step.next_gamma)
        state = replace(state, z=step.following, anchor=step.at_following, pace=pace)
        return self._counted(state, step.reached, step.gamma, (step.reached,))
