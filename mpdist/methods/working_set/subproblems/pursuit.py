"""Basis pursuit on the held columns."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mpdist._arrays import Array, Vector, norm, scattered
from mpdist.functions.elastic_net import ElasticNet
from mpdist.functions.l2 import L2Norm
from mpdist.functions.max_norm import MaxNorm
from mpdist.functions.squared import SquaredLoss
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.tall import Fitted
from mpdist.methods.working_set.descent import Descent, Loss
from mpdist.methods.working_set.effort import OVERHEAD, Effort
from mpdist.methods.working_set.halpern import Halpern
from mpdist.methods.working_set.lam_search import Ending, floor_for, search_lam
from mpdist.methods.working_set.snapshot import Iterate
from mpdist.methods.working_set.subproblems import margin, restricted
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.subproblems.solution import Query, Solution
from mpdist.methods.working_set.subproblems.uniform import UniformFit, steps_for
from mpdist.methods.working_set.tuning import Dense, LamSearch, Margin
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.formulation import Formulation

#: A dual point of the subproblem has prices of at most 1 on the held columns, up to rounding.
ABOVE_ONE = 1 + 1e-9
#: The search for a sparser answer gets so many products.
_SPARSER = 300


def proposed(
    problem: Constrained,
    accuracy: Accuracy,
    likely: float,
    propose: Callable[[float], restricted.Proposal],
    whole: Callable[[Array], Array],
) -> tuple[restricted.Proposal, float, float]:
    """A proposal, the eps that it was made for, and the eps that is likely to suit the next.

    The default eps depends on its dual points, so it starts from a `likely` one if that is above 0.
    """
    most = problem.eps_at(np.zeros_like(problem.target), accuracy)
    eps = min(most, likely or most)
    while True:
        found = propose(eps)
        needed = min((problem.eps_at(whole(y), accuracy) for y in found.duals), default=most)
        likely = Margin.CAUTION * needed if needed < most else 0.0
        if needed >= eps:
            return found, eps, likely
        eps = likely


class PursuitSubproblem(Subproblem[Constrained]):
    follows_bound = True

    @staticmethod
    def accepted(problem: Formulation) -> Constrained | None:
        return problem if isinstance(problem, Constrained) and problem.fit.order else None

    @property
    def sparsity(self) -> float:
        return self.problem.delta

    @property
    def response(self) -> Array:
        return self.problem.target

    @property
    def _is_euclidean(self) -> bool:
        return self.problem.fit.order == 2

    @property
    def fitted(self) -> list[Fitted]:
        suits = self._is_euclidean and not self.problem.is_complex
        return [Fitted(self.problem.target)] if suits else []

    def _posed_on(self, matrix: LinearMap, b: Vector) -> Constrained:
        fit = MaxNorm(L2Norm(len(b)))
        return replace(self.problem, operator=matrix, matrix=matrix, target=b, fit=fit)

    def square_at_stake(self, best: Certificate) -> float:
        return best.residual * min(best.residual, 1e7 * self.task.eps_for(best))

    def is_small(self, space: Workspace) -> bool:
        return super().is_small(space) or (
            not self._is_euclidean and len(space) <= Dense.SMALL_UNIFORM
        )

    def factorised(self, space: Workspace, x: Array) -> Solution:
        problem = self.problem
        found, likely = restricted.Proposal(x, residuals=[problem.first_dual()]), 0.0
        if len(space):
            propose = partial(restricted.propose, problem, space.dense, thorough=space.thorough)
            found, _, likely = proposed(
                problem, self.task.accuracy, space.eps, propose, lambda y: y
            )
        # Orthogonality holds only to rounding, and noise must not mark a column.
        noise = 1e-12 * space.columns.norms.max(initial=0)
        queries = [self._dual_query(y, ABOVE_ONE) for y in found.duals]
        query = self._dual_query if found.sharp else self._cautious_query
        queries += [query(r, noise * norm(r, 2)) for r in found.residuals]
        x = np.maximum(found.x, 0) if problem.nonnegative else found.x
        value = space.atoms(x) if found.duals else None
        return Solution(x, queries, value, found.sparser, eps=likely)

    def _cautious_query(self, y: Array, floor: float) -> Query:
        """For a y that must not end the run as infeasible, since it would understate the least δ."""

        def absorb(best: Certificate, aty: Array) -> Certificate:
            better = self.problem.with_dual(best, y, aty).best
            return best if self.problem.is_hopeless(better) else better

        return Query(y, floor, absorb)

    def iterated(
        self, space: Workspace, x: Array, last: Iterate | None, effort: Effort
    ) -> Solution:
        problem, euclidean = self.problem, self._is_euclidean
        if last and (y := last.dual(len(problem.target))) is not None:
            return self._uniform(space, x, y, last.balance, effort)
        space.descent = at = space.descent or self._descent(space, x)
        aim = margin.Radius(
            problem, self.task.accuracy, space.thorough, 1 if euclidean else LamSearch.LOOSE
        )
        rough = space.rough or not euclidean
        lam, ending = search_lam(
            at, last.lam if last else 0.0, aim, space.longest, effort, rough=rough
        )
        if not euclidean and ending in (Ending.MET, Ending.NEAR):
            space.descent = None
            return self._uniform(space, at.x, at.fit.y / lam, 1 / lam, effort)
        if not euclidean and ending is Ending.LEAST and space.thorough:
            # Least squares leaves some rows far out, but a uniform fit need not.
            y = problem.fit.excess(at.fit.y, problem.delta)
            size = problem.price(space.spread(space.columns.adjoint(y))) or 1.0
            return self._uniform(space, at.x, y / size, 1 / size, effort)
        query = self._dual_query if euclidean else self._cautious_query
        if ending is Ending.MET:
            sparser = partial(self._sparser, space, at.x, lam, aim, aim.bound(at))
            return Solution(at.x, [query(at.fit.y, at.price)], at.size, sparser, at.image, lam=lam)
        if ending is Ending.LEAST:
            return Solution(
                at.x, [query(at.fit.y, max(lam, at.price))], None, is_rough=not euclidean
            )
        return Solution(
            at.x, [query(at.fit.y, floor_for(lam, ending))], None, is_rough=True, lam=lam
        )

    def _descent(self, space: Workspace, x: Array) -> Descent:
        net = ElasticNet(space.atoms, nonnegative=self.problem.nonnegative)
        return Descent(space.columns, net, Loss.of(SquaredLoss(), self.problem.target), x)

    def _sparser(
        self, space: Workspace, x: Array, lam: float, aim: margin.Radius, bound: float
    ) -> Array | None:
        """The answer on its large entries alone, if the allowance of eps brought in the others."""
        if aim.eps < self.problem.delta / 3:
            return None
        shares = space.atoms.sizes(x * space.columns.norms)[space.atoms.labels]
        # If it lacks a column that matters, the residual stays while lam falls.
        longest = 4 * (self.problem.delta + aim.eps) / lam
        for kept in restricted.without_slight(shares, aim.eps):
            at = self._descent(space.narrowed(kept), x[kept])
            effort = Effort(space.matrix.meter, _SPARSER * (at.columns.cost + OVERHEAD))
            if (
                search_lam(at, lam, aim, longest, effort, rough=False)[1] is Ending.MET
                and at.size <= bound
            ):
                return scattered(at.x, kept, len(x))
        return None

    def _uniform(
        self, space: Workspace, x: Array, y: Array, balance: float, effort: Effort
    ) -> Solution:
        fit = _UniformFit(self.problem, self.task.accuracy, space, effort, balance)
        at, met = fit.solve(x, y)
        query = self._cautious_query(at.y, ABOVE_ONE)
        found = Solution(at.x, [query], space.atoms(at.x) if met else None, image=at.ax)
        return found._replace(is_rough=not met, dual=at.y, balance=fit.balance)


class _UniformFit(UniformFit):
    def method(self, space: Workspace, radius: float) -> Halpern:
        return Halpern(
            times=space.columns.times,
            adjoint=space.columns.adjoint,
            cost=space.columns.cost,
            atoms=space.atoms,
            fit=self.problem.fit,
            target=self.problem.target,
            nonnegative=self.problem.nonnegative,
            column_steps=steps_for(space),
            row_steps=1.0,
            radius=radius,
            balance=self.balance,
            longest=space.longest,
        )
