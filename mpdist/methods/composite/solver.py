"""What Composite Mirror Prox, PAPC and ADMM share: their units, and the review of their points."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mpdist._arrays import Vector
from mpdist.matrix.scales import Scales
from mpdist.methods.base import S, Solver, Task
from mpdist.methods.composite import equilibration, schedule
from mpdist.methods.composite.equilibration import Equilibrated
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.candidate import Candidate
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.composite.settling import is_settled, settled
from mpdist.result import Status

#: A proof may take a product for each step so far, and this many at first.
_FIRST_EFFORT = 200


class Review(NamedTuple):
    best: Certificate
    #: The number of the better point, its gap, and whether a new average should start from it.
    better: int
    gap: float
    is_stale: bool


class SumSolver(Solver[S]):
    def __init__(self, task: Task, problem: SumOfTerms) -> None:
        self._task, self._problem = task, problem
        self._adopt(None)

    @property
    def makes_passes(self) -> bool:
        return self._problem.operator.stored

    def _adopt(self, scales: Scales | None) -> None:
        """Set up all that depends on the units."""
        self._units = Equilibrated(self._problem.operator, scales)

    def _measured(self, *, smooth_rows: bool) -> Scales | None:
        if scales := equilibration.measured(self._problem.operator, smooth_rows=smooth_rows):
            self._adopt(scales)
        return scales

    def _first_point(self) -> tuple[Vector, Vector]:
        problem, warm = self._problem, self._task.start
        return self._units.inward(problem.first_point(warm), (warm or problem.origin()).y)

    def _assessed(
        self, best: Certificate, at: Candidate, effort: int = 0
    ) -> tuple[Certificate, float]:
        return self._problem.assessed(best, self._units.outward(at), self._task.accuracy, effort)

    def _review(
        self, best: Certificate, points: Sequence[Candidate], first_gap: float, age: int, steps: int
    ) -> Review:
        """Of the last point and the mean. Proofs that take products wait for the end of an average."""
        gaps = []
        for point in points:
            best, gap = self._assessed(best, point)
            gaps.append(gap)
        better = gaps.index(gap := min(gaps))
        stale = schedule.FRESH_START.is_due(gap, first_gap, age, steps)
        if stale and not self._task.verdict(best):
            best = self._assessed(best, points[better], max(_FIRST_EFFORT, steps))[0]
        return Review(best, better, gap, stale)

    def _exact(self, best: Certificate, at: Candidate, step: float) -> Certificate:
        """An x that would end the run is first given its exact zeros, and must end it with them."""
        stack, verdict = self._units.stack, self._task.verdict(best)
        if not verdict or verdict.status != Status.SOLVED:
            return best
        u = self._units.inward(best.x.ravel(), best.y)[0]
        duals = [at.y[rows] for rows in stack.rows]
        clean = settled(stack.terms, u, duals, [step] * len(duals))
        if is_settled(
            self._problem.operator.terms,
            best.x.ravel(),
            self._units.outward(at._replace(x=clean)).x,
        ):
            return best
        proof = replace(best, objective=math.inf, residual=math.inf, surcharge=math.inf)
        return self._assessed(proof, at._replace(x=clean, z=stack.apply(clean) + stack.offset))[0]
