"""A loss and a penalty on the held columns."""

from dataclasses import replace

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.functions.l2 import L2Norm
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.working_set.descent import Descent, Loss
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.snapshot import Iterate
from mpdist.methods.working_set.subproblems import small_lasso
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.subproblems.solution import Solution
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation
from mpdist.problems.regularised.formulation import Regularised

#: The share of eps that descent leaves as its own gap. The rest is for the columns outside.
_SPENT = 0.8
#: A step reduces the violation by this factor at most, before other atoms are looked at again.
_GAIN = 3e-3
#: A rough solution violates lam by this share.
_ROUGH = 0.5


class LassoSubproblem(Subproblem[Regularised]):
    dense_steps = 300

    @staticmethod
    def accepted(problem: Formulation) -> Regularised | None:
        return found if (found := problem.as_regularised()) and found.is_least_squares else None

    @property
    def centred(self) -> bool:
        return self.problem.intercept

    @property
    def sparsity(self) -> float:
        return self.problem.penalty.weight

    @property
    def response(self) -> Array:
        return self.problem.target

    @property
    def fitted(self) -> Vector:
        return self.problem.b

    def _posed_on(self, matrix: LinearMap, b: Vector) -> Regularised:
        return replace(self.problem, operator=matrix, b=b, misfit=L2Norm(len(b)), intercept=False)

    def square_at_stake(self, best: Certificate) -> float:
        return min(best.objective, 1e7 * self.task.eps_for(best), 1e3 * best.residual**2)

    def factorised(self, space: Workspace, x: Array) -> Solution:
        problem, lam = self.problem, self.problem.penalty.weight
        if not len(space):
            return Solution(x, [self._dual_query(problem.target, lam)], None)
        columns, r, eps = space.dense, problem.target, np.inf
        own = columns.gram, columns.lines @ r, 2 * problem.scale, lam, space.atoms.labels
        small = small_lasso.Small(*own)
        # The default eps falls with the objective.
        while (needed := problem.eps_near(small.objective(x), self.task.accuracy)) < eps / 4:
            x, inner = small.solve(x, (eps := needed) * (1e-6 if space.thorough else 1e-3))
        r = problem.less_intercept(r - inner @ columns.lines)
        return Solution(x, [self._dual_query(r, lam)], small.objective(x))

    def iterated(
        self, space: Workspace, x: Array, last: Iterate | None, effort: Effort
    ) -> Solution:
        problem, lam = self.problem, self.problem.penalty.weight
        loss, share = Loss(problem.loss, problem.target), _SPENT * (0.01 if space.thorough else 1)
        space.descent = at = space.descent or Descent(
            space.columns, space.atoms, loss, x, nonnegative=problem.nonnegative
        )
        while True:
            allowed = share * problem.eps_near(at.objective(lam), self.task.accuracy)
            met, violation = at.gap(lam) <= allowed, at.violation(lam)
            if met or effort.is_spent or (space.rough and effort.spent and violation <= _ROUGH):
                break
            # The gap is about lam·‖x‖ times the largest violation.
            needed = allowed / (lam * at.size) if at.size else 0.0
            needed = max(needed, _ROUGH / 2) if space.rough else needed
            at.improve(lam, min(max(needed, _GAIN * violation), 0.3 * violation), effort)
        query = self._dual_query(problem.less_intercept(at.fit.y), lam)
        return Solution(at.x, [query], at.objective(lam), image=at.exact_image(), is_rough=not met)
