"""When an iteration has solved a constrained problem on the held columns.

It aims at a misfit between δ and δ + eps. The answer then has a smaller norm than the optimum for δ, and
that margin is what the dual point may lose, to inexactness and to the columns outside.
"""

import math
from dataclasses import dataclass

from mpdist._arrays import Array
from mpdist.methods.working_set.descent import Descent
from mpdist.methods.working_set.lam_search import Aim
from mpdist.methods.working_set.tuning import Margin
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.constrained.formulation import Constrained


def share_left(thorough: bool) -> float:
    return Margin.LEFT_IF_THOROUGH if thorough else Margin.LEFT


@dataclass
class Radius(Aim):
    """For the lasso whose residual has the size that the constraint allows, or `factor` times that."""

    problem: Constrained
    accuracy: Accuracy
    thorough: bool
    factor: float
    #: The default eps depends on y. This is its value for the last y.
    eps: float = 0.0

    def bound(self, at: Descent) -> float:
        """The lower bound that its residual would give if there were no other columns."""
        return self.problem.dual_value(at.fit.y) / at.price if at.price else math.inf

    def _margin(self, at: Descent, lam: float) -> float:
        self.eps = self.problem.eps_at(at.fit.y, self.accuracy)
        return self.eps * self.problem.fit.dual(at.fit.y) / lam

    def excess(self, y: Array, size: float, lam: float) -> float:
        radius = self.factor * (self.problem.delta + Margin.DESCENT * self.eps)
        return math.log(max(self.problem.fit(y) / radius, 1e-100))

    def tolerance(self, at: Descent, lam: float) -> float:
        margin = self._margin(at, lam) * (0.01 if self.thorough else 1)
        return 0.4 * margin / at.size if at.size else 0.0

    def is_met(self, at: Descent, lam: float) -> bool:
        margin = self._margin(at, lam)
        fits = self.problem.fit(at.fit.y) <= self.problem.delta + Margin.MOST * self.eps
        return fits and self.bound(at) - at.size >= share_left(self.thorough) * margin
