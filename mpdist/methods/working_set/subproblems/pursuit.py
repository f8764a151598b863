"""Basis pursuit and the Dantzig selector on the held columns."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mpdist._arrays import Array, Vector, norm
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.working_set.columns import Columns
from mpdist.methods.working_set.subproblems import restricted
from mpdist.methods.working_set.subproblems.base import Query, Solution, Subproblem
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.formulation import Formulation

#: A dual point of the subproblem has prices of at most 1 on the held columns, up to rounding.
_ABOVE_ONE = 1 + 1e-9


def _proposed(
    problem: Constrained,
    accuracy: Accuracy,
    propose: Callable[[float], restricted.Proposal],
    whole: Callable[[Array], Array],
) -> tuple[restricted.Proposal, float]:
    """A proposal, and the eps that it was made for. The default eps depends on its dual points."""
    eps = problem.eps_at(np.zeros_like(problem.target), accuracy)
    while True:
        found = propose(eps)
        needed = min((problem.eps_at(whole(y), accuracy) for y in found.duals), default=eps)
        if needed >= eps:
            return found, eps
        eps = 0.9 * needed


class PursuitSubproblem(Subproblem[Constrained]):
    @staticmethod
    def accepted(problem: Formulation) -> Constrained | None:
        return found if (found := problem.as_constrained()) and found.fit.order else None

    def solve(self, columns: Columns, last: Array, *, thorough: bool) -> Solution:
        problem = self.problem
        found = restricted.Proposal(np.zeros(0), residuals=[problem.first_dual()])
        if len(columns):
            propose = partial(restricted.propose, problem, columns, thorough=thorough)
            found, _ = _proposed(problem, self.task.accuracy, propose, lambda y: y)
        # Orthogonality holds only to rounding, and noise must not mark a column.
        noise = 1e-12 * columns.norms.max(initial=0)
        queries = [self._dual_query(y, _ABOVE_ONE) for y in found.duals]
        query = self._dual_query if found.sharp else self._cautious_query
        queries += [query(r, noise * norm(r, 2)) for r in found.residuals]
        x = np.maximum(found.x, 0) if problem.nonnegative else found.x
        value = self.atoms.among(columns.indices)(x) if found.duals else None
        return Solution(x, queries, value, found.sparser)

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
        problem = self.problem

        def spread(weights: Vector) -> Vector:
            whole = np.zeros(self.atoms.size)
            whole[columns.indices] = weights
            return whole

        propose = partial(restricted.square, problem, columns, thorough=thorough)
        found, eps = _proposed(problem, self.task.accuracy, propose, spread)

        def dual(weights: Vector) -> Query:
            y = spread(weights)
            return self._dual_query(y, _ABOVE_ONE)._replace(vector=columns.times(y))

        def misfit(x: Array, take: Callable[[Certificate, Array, Array], Certificate]) -> Query:
            assert problem.response is not None
            return Query(
                problem.response - columns.times(point := spread(x)),
                problem.delta + 0.99 * eps,
                lambda best, atr: take(best, point, problem.target - atr),
            )

        queries = [*map(dual, found.duals)]
        queries.append(misfit(found.x, lambda *at: problem.with_primal(*at).best))
        if (sparse := found.sparser()) is not None:
            queries.append(misfit(sparse, self._preferring)._replace(floor=np.inf))
        return Solution(found.x, queries, norm(found.x, 1) if found.duals else None)

    def with_primal(self, best: Certificate, point: Array, columns: Columns) -> Certificate:
        return best  # Its misfit is known only after the pass.
