"""When an iteration has solved a constrained problem on the held columns.

It aims at a misfit between δ and δ + eps. The answer then has a smaller norm than the optimum for δ, and
that margin is what the dual point may lose, to inexactness and to the columns outside.
"""

import math
from dataclasses import dataclass

from mpdist._arrays import Array
from mpdist.methods.working_set.descent import Descent
from mpdist.methods.working_set.lam_search import Aim
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.constrained.formulation import Constrained

#: The share of eps that descent aims at, and that which no misfit may pass.
_AIM, MOST = 0.85, 0.98
#: The margin that must be left, as a share of that which all of eps would give.
_LEFT = 0.3


@dataclass
class Radius(Aim):
    """For the lasso whose residual has the size that the constraint allows, or `factor` times that."""

    problem: Constrained
    accuracy: Accuracy
    thorough: bool
    factor: float
    #: That of the last dual point.
    eps: float = 0.0

    def bound(self, at: Descent) -> float:
        """That of its residual, if there were no other columns."""
        return self.problem.dual_value(at.fit.y) / at.price if at.price else math.inf

    def _margin(self, at: Descent, lam: float) -> float:
        self.eps = self.problem.eps_at(at.fit.y, self.accuracy)
        return self.eps * self.problem.fit.dual(at.fit.y) / lam

    def excess(self, y: Array, size: float, lam: float) -> float:
        radius = self.factor * (self.problem.delta + _AIM * self.eps)
        return math.log(max(self.problem.fit(y) / radius, 1e-100))

    def tolerance(self, at: Descent, lam: float) -> float:
        margin = self._margin(at, lam) * (0.01 if self.thorough else 1)
        return 0.4 * margin / at.size if at.size else 0.0

    def is_met(self, at: Descent, lam: float) -> bool:
        margin = self._margin(at, lam)
        fits = self.problem.fit(at.fit.y) <= self.problem.delta + MOST * self.eps
        return fits and self.bound(at) - at.size >= (0.7 if self.thorough else _LEFT) * margin
