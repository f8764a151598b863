"""The support vector machine on the held columns.

With v = w/margin it is the squared hinge loss of v and the penalty lam·‖v‖₁, for the lam at which the
slacks have the norm radius·‖v‖₁.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array, Vector, norm
from mpdist.functions.elastic_net import ElasticNet
from mpdist.functions.squared_hinge import SquaredHingeLoss
from mpdist.methods.working_set.descent import Descent, Loss
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.lam_search import Aim, Ending, search_lam
from mpdist.methods.working_set.snapshot import Iterate
from mpdist.methods.working_set.subproblems import small_svm
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.subproblems.solution import Query, Solution
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.formulation import Formulation
from mpdist.problems.saddle.margins import best_margin
from mpdist.problems.saddle.svm import MaxMargin


@dataclass
class _Balance(Aim):
    radius: float
    eps: float

    def factor(self, at: Descent) -> float:
        """w/v: the largest that keeps ‖w‖₁ ≤ 1 and the slacks within the radius. It is a margin."""
        return 1 / max(at.size, norm(at.fit.y, 2) / self.radius)

    def excess(self, y: Array, size: float, lam: float) -> float:
        return math.log(max(norm(y, 2), 1e-100) / (self.radius * size)) if size else math.inf

    def tolerance(self, at: Descent, lam: float) -> float:
        return 0.5 * self.eps * norm(at.fit.y, 1) / lam

    def is_met(self, at: Descent, lam: float) -> bool:
        total = norm(at.fit.y, 1)
        return (
            at.price + self.radius * norm(at.fit.y, 2) <= total * (self.factor(at) + self.eps)
            and total > 0
        )


class SvmSubproblem(Subproblem[MaxMargin]):
    dense_steps = 150

    @staticmethod
    def accepted(problem: Formulation) -> MaxMargin | None:
        return problem if isinstance(problem, MaxMargin) else None

    @property
    def centred(self) -> bool:
        return True

    @property
    def response(self) -> Array:
        return self.problem.labels

    def _query(self, space: Workspace, y: Vector) -> Query:
        floor = norm(space.columns.adjoint(y), np.inf) if len(space) else 0.0
        return self._dual_query(y, floor * (1 + 1e-9) + 1e-300)

    def factorised(self, space: Workspace, x: Array) -> Solution:
        problem = self.problem
        if not len(space):
            return Solution(x, [self._query(space, problem.labels * problem.origin().y)], None)
        tolerance = self.task.accuracy.most * (1e-6 if space.thorough else 1e-3)
        w, y, margin = small_svm.solve(space.dense.lines, problem.labels, problem.radius, tolerance)
        return Solution(w, [self._query(space, y)], -margin)

    def iterated(
        self, space: Workspace, x: Array, last: Iterate | None, effort: Effort
    ) -> Solution:
        labels, radius = self.problem.labels, self.problem.radius
        loss = Loss.of(SquaredHingeLoss(labels), np.zeros(len(labels)), intercept=True)
        start = x / best_margin(space.columns.times(x), labels, radius).margin
        at = Descent(space.columns, ElasticNet(space.atoms), loss, start)
        aim = _Balance(radius, self.task.accuracy.most * (0.01 if space.thorough else 0.7))
        lam, ending = search_lam(
            at, last.lam if last else 0.0, aim, space.longest, effort, rough=space.rough
        )
        factor, y = aim.factor(at), at.fit.y
        sums = np.where(labels > 0, y[labels > 0].sum(), -y[labels < 0].sum())
        y = y / (2 * sums) if sums.all() else labels * self.problem.origin().y
        rough = ending not in (Ending.MET, Ending.LEAST)
        return Solution(factor * at.x, [self._query(space, y)], -factor, is_rough=rough, lam=lam)
