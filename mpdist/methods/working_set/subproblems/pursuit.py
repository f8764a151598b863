"""Basis pursuit and the Dantzig selector on the held columns."""

import numpy as np

from mpdist._arrays import Array, Vector, norm
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.working_set.columns import Columns
from mpdist.methods.working_set.subproblems import restricted
from mpdist.methods.working_set.subproblems.base import Query, Solution, Subproblem
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.formulation import Formulation

#: A dual point of the subproblem has prices of at most 1 on the held columns, up to rounding.
_ABOVE_ONE = 1 + 1e-9


class PursuitSubproblem(Subproblem[Constrained]):
    @staticmethod
    def accepted(problem: Formulation) -> Constrained | None:
        return found if (found := problem.as_constrained()) and found.fit.order else None

    def solve(self, columns: Columns, last: Array, *, thorough: bool) -> Solution:
        problem = self.problem
        found = restricted.Proposal(np.zeros(0), residuals=[problem.first_dual()])
        if len(columns):
            found = restricted.propose(problem, self.task.eps, columns, thorough=thorough)
        # Orthogonality holds only to rounding, and noise must not mark a column.
        noise = 1e-12 * columns.norms.max(initial=0)
        queries = [self._dual_query(y, _ABOVE_ONE) for y in found.duals]
        query = self._dual_query if found.sharp else self._cautious_query
        queries += [query(r, noise * norm(r, 2)) for r in found.residuals]
        x = np.maximum(found.x, 0) if problem.nonnegative else found.x
        return Solution(x, queries, self.atoms.among(columns.indices)(x) if found.duals else None)

    def _cautious_query(self, y: Array, floor: float) -> Query:
        """For a y that must not end the run as infeasible, since it would understate the least δ."""

        def absorb(best: Certificate, aty: Array) -> Certificate:
            better = self.problem.with_dual(best, y, aty).best
            return best if self.problem.is_hopeless(better) else better

        return Query(y, floor, absorb)


class DantzigSubproblem(Subproblem[Constrained]):
    """One set of A's own columns serves for the variables and for the constraints."""

    @staticmethod
    def accepted(problem: Formulation) -> Constrained | None:
        return found if (found := problem.as_constrained()) and found.response is not None else None

    @property
    def matrix(self) -> LinearMap:
        return self.problem.matrix

    def solve(self, columns: Columns, last: Array, *, thorough: bool) -> Solution:
        problem, eps, point = self.problem, self.task.eps, np.zeros(self.atoms.size)
        found = restricted.Proposal(np.zeros(0))
        if len(columns):
            found = restricted.square(problem, eps, columns, thorough=thorough)
        point[columns.indices] = found.x

        def dual(weights: Vector) -> Query:
            y = np.zeros(len(point))
            y[columns.indices] = weights
            return self._dual_query(y, _ABOVE_ONE)._replace(vector=columns.times(y))

        def primal(best: Certificate, atr: Array) -> Certificate:
            return problem.with_primal(best, point, problem.target - atr).best

        assert problem.response is not None
        residual = Query(
            problem.response - columns.times(point), problem.delta + 0.99 * eps, primal
        )
        value = norm(found.x, 1) if found.duals else None
        return Solution(found.x, [*map(dual, found.duals), residual], value)

    def with_primal(self, best: Certificate, point: Array, columns: Columns) -> Certificate:
        return best  # Its misfit is known only after the pass.
