"""The support vector machine on the held columns."""

import numpy as np

from mpdist._arrays import Array
from mpdist.methods.working_set.columns import Columns
from mpdist.methods.working_set.subproblems import small_svm
from mpdist.methods.working_set.subproblems.base import Solution, Subproblem
from mpdist.problems.formulation import Formulation
from mpdist.problems.saddle.svm import MaxMargin


class SvmSubproblem(Subproblem[MaxMargin]):
    @staticmethod
    def accepted(problem: Formulation) -> MaxMargin | None:
        return problem.as_margin()

    def solve(self, columns: Columns, last: Array, *, thorough: bool) -> Solution:
        problem, w, value = self.problem, last, None
        if len(columns):
            tolerance = self.task.accuracy.most * (1e-6 if thorough else 1e-3)
            w, y, margin = small_svm.solve(columns.lines, problem.labels, problem.radius, tolerance)
            value = -margin
        else:
            y = problem.labels * problem.origin().y
        floor = float(np.abs(columns.lines @ y).max(initial=0)) * (1 + 1e-9)
        return Solution(w, [self._dual_query(y, floor)], value)
