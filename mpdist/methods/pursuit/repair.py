"""A better dual point, by taking the peaks off Aᵀy.

The bound from y is divided by the largest price, which a few columns set. Few columns are nearly
orthogonal, so a step against those alone lowers them, and hardly moves the others.
"""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Vector, dot
from mpdist.matrix.scales import Scales
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.formulation import Constrained

#: It is tried once so few atoms, for each row, stand between y and a proof.
_FEW = 0.1
#: The most steps of one repair, each of which must leave at most this share of the excess.
_STEPS, _LEFT = 6, 0.7


class Dual(NamedTuple):
    y: Vector
    aty: Vector


def fitting_multiple(ax: Vector, b: Vector, radius: float) -> float:
    """The least t with ‖t·ax − b‖₂ ≤ radius, or ∞."""
    square, along = dot(ax, ax), dot(ax, b)
    if along <= 0:
        return math.inf
    across = b - along / square * ax
    room = radius**2 - dot(across, across)
    return along / square - math.sqrt(room / square) if room > 0 else math.inf


class Repair(NamedTuple):
    problem: Constrained
    scales: Scales | None
    #: The norm of an x that fits, which is the bound to be proved.
    wanted: float

    def _allowed(self, y: Vector) -> float:
        """The price at which y would prove enough. The method holds the prices of x's atoms near 1."""
        return self.problem.dual_value(y) / self.wanted

    def _excess(self, aty: Vector, level: float) -> Vector:
        problem = self.problem
        return problem.variables.norm.shrink(
            np.maximum(aty, 0) if problem.nonnegative else aty, level
        )

    def is_promising(self, dual: Dual) -> bool:
        if (allowed := self._allowed(dual.y)) <= 1:
            return False
        count = self.problem.variables.norm.atom_count(self._excess(dual.aty, allowed))
        return 0 < count <= _FEW * len(dual.y)

    def applied(self, best: Certificate, dual: Dual) -> Certificate:
        """Steepest descent on the squared excess. A step takes both products, and is one call."""
        problem, operator, (y, aty) = self.problem, self.problem.operator, dual
        columns, rows = (self.scales.columns, self.scales.rows) if self.scales else (1.0, 1.0)
        before = math.inf
        for _ in range(_STEPS):
            over = problem.price(aty) - (allowed := self._allowed(y))
            if allowed <= 1 or not 0 < over <= _LEFT * before:
                break
            excess, before, calls = self._excess(aty, (1 + allowed) / 2), over, operator.calls
            image = operator.apply(pull := excess / columns**2)
            if not (curvature := dot(image, direction := image / rows**2)):
                break
            length = dot(excess, pull) / curvature
            y, aty = y - length * direction, aty - length * operator.adjoint(direction)
            operator.meter.calls = calls + 1
            best = problem.with_dual(best, y, aty).best
        return best
