"""The ℓ2 norm."""

import numpy as np

from mpdist._arrays import Step, Vector, norm, per_entry
from mpdist.functions.atomic import AtomicNorm
from mpdist.functions.base import Absorption, Function, WeightedNorm
from mpdist.functions.derivatives import Derivative, diagonal
from mpdist.functions.group import shrink_groups
from mpdist.functions.public.term import Term
from mpdist.geometry.base import Decomposed


class L2Norm(AtomicNorm):
    """Its one atom is the whole vector."""

    order, count, absorption = 2.0, 1, Absorption.LENGTH

    def __init__(self, size: int) -> None:
        self.size = size

    def __call__(self, v: Vector) -> float:
        return norm(v, 2)

    def dual(self, y: Vector) -> float:
        return norm(y, 2)

    def decompose(self, v: Vector) -> Decomposed:
        length = norm(v, 2)
        return np.array([length]), lambda sizes: v * (sizes[0] / (length or 1))

    def shrink(self, v: Vector, level: Step) -> Vector:
        if (levels := per_entry(level)) is None:
            return super().shrink(v, level)
        return shrink_groups(v, levels, np.zeros(len(v), np.int64), 1)

    def shrink_derivative(self, v: Vector, level: Step) -> Derivative:
        if (length := norm(v, 2)) <= level:
            return diagonal(0.0)
        unit, lost = v / length, level / length
        return lambda stack: (1 - lost) * stack + np.outer(stack @ unit, lost * unit)

    def project(self, v: Vector, radius: float, steps: Vector | None = None) -> Vector:
        if (length := norm(v, 2)) <= radius:
            return v
        z = v if steps is None else self.project_dual(v, radius, steps)
        return z * (radius / (length if steps is None else norm(z, 2)))


class L2(Term):
    """The loss weight·‖z‖₂, which is not squared, for z = B·x[on] + c.

    Args:
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        The square-root lasso, at a penalty that is too weak to move x from b.

        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([3.0, 4.0])
        >>> solve(Composite([terms.L2(c=-b), terms.L1(weight=0.5)]), eps=1e-6).x.round(3)
        array([3., 4.])
    """

    _is_loss = True

    def _function(self, length: int) -> Function:
        return WeightedNorm(L2Norm(length), self.weight)
