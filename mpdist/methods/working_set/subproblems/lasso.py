"""A regression on the held columns."""

from mpdist._arrays import Array, Vector
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.tall import Fitted
from mpdist.methods.working_set.descent import Descent, Loss
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.snapshot import Iterate
from mpdist.methods.working_set.subproblems import small_regression
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.subproblems.solution import Query, Solution
from mpdist.methods.working_set.tuning import Margin, Roughness, Sweeping
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation
from mpdist.problems.regularised.regression import Regression


class LassoSubproblem(Subproblem[Regression]):
    dense_steps = 300

    @staticmethod
    def accepted(problem: Formulation) -> Regression | None:
        return problem if isinstance(problem, Regression) else None

    @property
    def centred(self) -> bool:
        return self.problem.centred

    @property
    def has_intercept(self) -> bool:
        return self.problem.intercept

    @property
    def sparsity(self) -> float:
        return self.problem.penalty.weight

    @property
    def uses_all(self) -> bool:
        return not self.problem.penalty.share and not self.problem.nonnegative

    @property
    def suits_sampling(self) -> bool:
        return self.problem.loss.is_quadratic

    @property
    def response(self) -> Array:
        return self.problem.target

    @property
    def fitted(self) -> list[Fitted]:
        return self.problem.fitted

    def _posed_on(self, matrix: LinearMap, b: Vector) -> Regression:
        return self.problem.on(matrix, b)

    def square_at_stake(self, best: Certificate) -> float:
        return min(best.objective, 1e7 * self.task.eps_for(best), 1e3 * best.residual**2)

    @property
    def _loss(self) -> Loss:
        return Loss(self.problem.loss, self.problem.target)

    def _query(self, y: Vector) -> Query:
        return self._dual_query(y, self.problem.penalty.threshold)

    def factorised(self, space: Workspace, x: Array) -> Solution:
        problem = self.problem
        if not len(space):
            return Solution(x, [self._query(problem.first_dual)], None)
        # Newton's method gains those digits in one more step.
        share = 1e-3 if problem.loss.has_fixed_curvature and not space.thorough else 1e-6
        net = problem.penalty.among(space.atoms, space.indices)
        x, y, value = small_regression.solve(
            space,
            self._loss,
            net,
            x,
            lambda value: share * problem.eps_near(value, self.task.accuracy),
        )
        return Solution(x, [self._query(problem.dual_from(y))], value)

    def iterated(
        self, space: Workspace, x: Array, last: Iterate | None, effort: Effort
    ) -> Solution:
        problem, lam = self.problem, self.problem.penalty.weight
        share = Margin.GAP * (0.01 if space.thorough else 1)
        if (at := space.descent) is None or at.loss.function is not problem.loss:
            net = problem.penalty.among(space.atoms, space.indices)
            space.descent = at = Descent(space.columns, net, self._loss, x)
        while True:
            allowed = share * problem.eps_near(at.objective(lam), self.task.accuracy)
            met, violation = at.gap(lam) <= allowed, at.violation(lam)
            if (
                met
                or effort.is_spent
                or (space.rough and effort.spent and violation <= Roughness.VIOLATION)
            ):
                break
            # The gap is about ‖x‖ times the largest violation.
            needed = allowed / (at.level(lam) * at.size) if at.size else 0.0
            needed = max(needed, Roughness.VIOLATION / 2) if space.rough else needed
            at.improve(
                lam, min(max(needed, Sweeping.REDUCTION * violation), 0.3 * violation), effort
            )
        query = self._query(problem.dual_from(at.fit.y))
        return Solution(at.x, [query], at.objective(lam), image=at.image, is_rough=not met)
