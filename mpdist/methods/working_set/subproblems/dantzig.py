"""The Dantzig selector, with one set of A's own columns for its variables and for its constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpdist._arrays import Array, Indices, Vector, norm
from mpdist.functions.elastic_net import ElasticNet
from mpdist.functions.l1 import L1Norm
from mpdist.functions.max_norm import MaxNorm
from mpdist.functions.squared import SquaredLoss
from mpdist.matrix.held.local import DenseColumns
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.working_set.descent import Descent, Loss
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.halpern import Halpern, Point
from mpdist.methods.working_set.lam_search import Aim, Ending, floor_for, search_lam
from mpdist.methods.working_set.snapshot import Iterate
from mpdist.methods.working_set.subproblems import restricted
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.subproblems.pursuit import ABOVE_ONE, proposed
from mpdist.methods.working_set.subproblems.solution import Query, Solution
from mpdist.methods.working_set.subproblems.uniform import UniformFit, steps_for
from mpdist.methods.working_set.tuning import Dense
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.formulation import Formulation


@dataclass
class _Level(Aim):
    """The lasso whose lam is the radius is feasible, and near the answer."""

    radius: float

    def excess(self, y: Array, size: float, lam: float) -> float:
        return math.log(lam / self.radius)

    def tolerance(self, at: Descent, lam: float) -> float:
        return 0.0

    def is_met(self, at: Descent, lam: float) -> bool:
        return False


class _Correlations(UniformFit):
    def method(self, space: Workspace, radius: float) -> Halpern:
        columns, steps, count = space.columns, steps_for(space), len(space)
        normal: Callable[[Array], Array] = lambda v: columns.adjoint(columns.times(v))  # noqa: E731
        cost = 2 * columns.cost
        if space is not self.space and space.dense_fits and count * count < columns.cost:
            gram = DenseColumns.of(space.dense.gram, np.arange(count), np.ones(count), False, count)
            normal, cost = gram.times, gram.cost
        return Halpern(
            times=normal,
            adjoint=normal,
            cost=cost,
            atoms=space.atoms,
            fit=MaxNorm(L1Norm(count)),
            target=self.problem.target[space.indices],
            nonnegative=False,
            column_steps=steps,
            row_steps=steps,
            radius=radius,
            balance=self.balance,
        )

    def rows(self, places: Indices) -> Indices:
        return places

    def whole(self, space: Workspace, y: Array) -> Array:
        return space.spread(y)

    def shares(self, method: Halpern, at: Point) -> Vector:
        misfits = np.abs(at.ax - method.target) / method.radius
        return np.asarray(np.maximum(np.maximum(np.abs(at.aty), misfits), at.y != 0))


class DantzigSubproblem(Subproblem[Constrained]):
    follows_bound = True

    @staticmethod
    def accepted(problem: Formulation) -> Constrained | None:
        return (
            problem if isinstance(problem, Constrained) and problem.response is not None else None
        )

    @property
    def matrix(self) -> LinearMap:
        return self.problem.matrix

    @property
    def sparsity(self) -> float:
        return self.problem.delta

    @property
    def response(self) -> Vector:
        assert self.problem.response is not None
        return self.problem.response

    def is_small(self, space: Workspace) -> bool:
        return len(space) <= Dense.SMALL_UNIFORM

    def _dual(self, space: Workspace, weights: Vector, floor: float) -> Query:
        query = self._dual_query(space.spread(weights), floor)
        return query._replace(vector=space.columns.times(weights))

    def _misfit(
        self,
        space: Workspace,
        x: Vector,
        floor: float,
        take: Callable[[Certificate, Array, Array], Certificate] | None = None,
    ) -> Query:
        """The misfit of x is known only after the pass."""

        def absorb(best: Certificate, atr: Array) -> Certificate:
            point, image = space.spread(x), self.problem.target - atr
            return (
                take(best, point, image)
                if take
                else self.problem.with_primal(best, point, image).best
            )

        return Query(self.response - space.columns.times(x), floor, absorb)

    def factorised(self, space: Workspace, x: Array) -> Solution:
        problem = self.problem
        propose = partial(restricted.square, problem, space.dense, thorough=space.thorough)
        found, eps, likely = proposed(problem, self.task.accuracy, space.eps, propose, space.spread)
        queries = [self._dual(space, weights, ABOVE_ONE) for weights in found.duals]
        queries.append(self._misfit(space, found.x, problem.delta + 0.99 * eps))
        if (sparse := found.sparser()) is not None:
            queries.append(self._misfit(space, sparse, np.inf, self._preferring))
        return Solution(found.x, queries, norm(found.x, 1) if found.duals else None, eps=likely)

    def iterated(
        self, space: Workspace, x: Array, last: Iterate | None, effort: Effort
    ) -> Solution:
        problem, columns, accuracy = self.problem, space.columns, self.task.accuracy
        steps, radius = steps_for(space), problem.delta + self.task.eps_for(problem.origin())
        if last and (whole := last.dual(self.atoms.size)) is not None:
            y, balance = whole[space.indices], last.balance
        else:
            loss = Loss.of(SquaredLoss(), self.response)
            start = Descent(columns, ElasticNet(space.atoms), loss, x)
            lam, ending = search_lam(
                start, last.lam if last else 0.0, _Level(radius), space.longest, effort, rough=True
            )
            if ending is Ending.SHORT or (space.rough and ending is Ending.NEAR):
                query = self._misfit(space, start.x, floor_for(lam, ending))
                return Solution(start.x, [query], None, is_rough=True, lam=lam)
            x, y, balance = start.x, np.sign(start.x) * steps, 1 / radius

        fit = _Correlations(problem, accuracy, space, effort, balance)
        at, met = fit.solve(x, y)
        allowed = problem.delta + 0.99 * fit.eps(space, at.y)
        queries = [self._dual(space, at.y, ABOVE_ONE), self._misfit(space, at.x, allowed)]
        found = Solution(at.x, queries, norm(at.x, 1) if met else None)
        return found._replace(is_rough=not met, dual=space.spread(at.y), balance=fit.balance)

    def with_primal(self, best: Certificate, space: Workspace, found: Solution) -> Certificate:
        return best
