"""Least squares and a penalty on the held columns."""

import numpy as np

from mpdist._arrays import Array
from mpdist.methods.working_set.columns import Columns
from mpdist.methods.working_set.subproblems import small_lasso
from mpdist.methods.working_set.subproblems.base import Solution, Subproblem
from mpdist.problems.formulation import Formulation
from mpdist.problems.regularised.formulation import Regularised


class LassoSubproblem(Subproblem[Regularised]):
    @staticmethod
    def accepted(problem: Formulation) -> Regularised | None:
        return found if (found := problem.as_regularised()) and found.is_least_squares else None

    @property
    def centred(self) -> bool:
        return self.problem.intercept

    def solve(self, columns: Columns, last: Array, *, thorough: bool) -> Solution:
        problem, lam = self.problem, self.problem.penalty.weight
        x, value, r = last, None, problem.target
        if len(columns):
            labels = self.atoms.among(columns.indices).labels
            small = small_lasso.Small(
                columns.gram, columns.lines @ r, 2 * problem.scale, lam, labels
            )
            eps = np.inf
            # The default eps falls with the objective.
            while (needed := problem.eps_near(small.objective(x), self.task.accuracy)) < eps / 4:
                x, inner = small.solve(x, (eps := needed) * (1e-6 if thorough else 1e-3))
            r, value = problem.less_intercept(r - inner @ columns.lines), small.objective(x)
        return Solution(x, [self._dual_query(r, lam)], value)
