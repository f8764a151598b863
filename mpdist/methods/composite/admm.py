"""ADMM for sums whose maps the cosine transform makes diagonal.

Every term gets its own copy z of its argument, and its own penalty σ. It is written as Douglas and
Rachford's method on w = z + y/σ, with over-relaxation.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.matrix.maps import BlockMap
from mpdist.methods.base import Task
from mpdist.methods.composite import schedule
from mpdist.methods.composite.normal_equations import NormalEquations
from mpdist.methods.composite.solver import SumSolver
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.candidate import Candidate
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.composite.settling import settled

_RELAXATION = 1.8
#: No penalty strays further than this factor from the one that would suit all terms together.
_SPREAD = 30.0


class Iterate(NamedTuple):
    x: Vector
    #: The copies, and their dual variables.
    z: Vector
    y: Vector


@dataclass(frozen=True, slots=True, kw_only=True)
class AdmmState:
    best: Certificate
    #: The times that the penalties have been set.
    stages: int
    steps: int
    x: Vector
    w: Vector
    sigmas: tuple[float, ...]
    #: The iterate when they were set, the sum of those since, their number, and the gap then.
    origin: Iterate
    total: Iterate
    age: int = 0
    first_gap: float = math.inf


class AdmmSolver(SumSolver[AdmmState]):
    state_kind = AdmmState

    def __init__(self, task: Task, problem: SumOfTerms, normal: NormalEquations) -> None:
        super().__init__(task, problem)
        self._stack, self._normal = problem.operator, normal

    def _weighed(self, whole: Vector, factors: tuple[float, ...]) -> Vector:
        pairs = zip(self._stack.rows, factors, strict=True)
        return np.concatenate([factor * whole[rows] for rows, factor in pairs])

    def start(self) -> AdmmState:
        stack, (x, y) = self._stack, self._first_point()
        norms = stack.norms(0)
        sigma = 1 / schedule.first_balance(*schedule.first_sizes(stack, norms, x), norms)
        z = stack.apply(x) + stack.offset
        return AdmmState(
            best=self._task.first_certificate(),
            stages=1,
            steps=0,
            x=x,
            w=z + y / sigma,
            sigmas=(sigma,) * len(stack.terms),
            origin=Iterate(x, z, y),
            total=Iterate(x, z, y),
        )

    def step(self, state: AdmmState) -> AdmmState:
        """It counts as one call."""
        stack, sigmas, w, calls = self._stack, state.sigmas, state.w, self._stack.calls
        pairs = zip(stack.paired(w), sigmas, strict=True)
        z = np.concatenate([f.prox(own, 1 / sigma) for (f, own), sigma in pairs])
        apart, y = z - stack.offset, self._weighed(w - z, sigmas)
        x = self._normal.solved(stack.adjoint(self._weighed(apart, sigmas) - y), sigmas, state.x)
        now = Iterate(x, z, y)
        state = replace(
            state,
            steps=state.steps + 1,
            x=x,
            w=w + _RELAXATION * (stack.apply(x) - apart),
            total=Iterate(*map(np.add, state.total, now)) if state.age else now,
            age=state.age + 1,
        )
        if state.steps % 2 == 0 and schedule.is_due(state.steps // 2):
            state = self._reviewed(state, now)
        stack.meter.calls = calls + 1
        return state

    def _reviewed(self, state: AdmmState, now: Iterate) -> AdmmState:
        """The mean is looked at only when it is old enough to start from."""
        iterates = [now]
        if schedule.FRESH_START.is_overdue(state.age, state.steps):
            iterates.append(Iterate(*(part / state.age for part in state.total)))
        points = [self._candidate(one, state.sigmas) for one in iterates]
        review = self._review(state.best, points, state.first_gap, state.age, state.steps)
        best = self._exact(review.best, points[review.better], 1 / min(state.sigmas))
        if not review.is_stale:
            return replace(state, best=best)
        now = iterates[review.better]
        sigmas = self._penalties(state.sigmas, now.z - state.origin.z, now.y - state.origin.y)
        return replace(
            state,
            best=best,
            stages=state.stages + 1,
            x=now.x,
            w=now.z + self._weighed(now.y, tuple(1 / sigma for sigma in sigmas)),
            sigmas=sigmas,
            origin=now,
            age=0,
            first_gap=review.gap,
        )

    def _penalties(self, old: tuple[float, ...], primal: Vector, dual: Vector) -> tuple[float, ...]:
        """Each moves toward the ratio of the distances that its y and its z have moved."""
        parts = zip(old, self._stack.rows, strict=True)
        own = [schedule.rebalanced(s, norm(dual[at], 2), norm(primal[at], 2)) for s, at in parts]
        middle = math.exp(np.log(old).mean())
        common = schedule.rebalanced(middle, norm(dual, 2), norm(primal, 2))
        return tuple(min(max(sigma, common / _SPREAD), common * _SPREAD) for sigma in own)

    def _candidate(self, at: Iterate, sigmas: tuple[float, ...]) -> Candidate:
        """x with its exact zeros and rank. What a sum of parts then misses goes to a sparse part."""
        stack, (x, z, y) = self._stack, at
        duals, steps = [y[rows] for rows in stack.rows], [1 / sigma for sigma in sigmas]
        x = settled(stack.terms, x, duals, steps)
        norms = ((term.function.norm, term.on) for term in stack.terms if term.direct)
        sparse = [on for own, on in norms if own and own.order == 1]
        for term, rows in zip(stack.terms, stack.rows, strict=True):
            if isinstance(term.map, BlockMap) and sparse:
                x[sparse[0]] += z[rows] - term.map.apply(x[term.on]) - term.offset
        return Candidate(x, stack.apply(x) + stack.offset, y, stack.adjoint(y))
