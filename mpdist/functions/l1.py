"""The ℓ1 norm."""

import numpy as np

from mpdist._arrays import Array, Indices, Step, Vector
from mpdist.functions.atomic import SeparableNorm, project_on_l1_ball, threshold
from mpdist.functions.base import Function, WeightedNorm
from mpdist.functions.derivatives import Derivative, diagonal
from mpdist.functions.public.term import Term
from mpdist.geometry.base import Decomposed


class L1Norm(SeparableNorm):
    """Of a complex vector it is the sum of the moduli, and its mappings keep the phases."""

    order = 1.0

    def __init__(self, size: int) -> None:
        self.size = self.count = size

    @property
    def labels(self) -> Indices:
        return np.arange(self.size)

    def sizes(self, v: Array) -> Array:
        return np.asarray(np.abs(v))

    def decompose(self, v: Vector) -> Decomposed:
        return np.abs(v), lambda sizes: np.sign(v) * sizes

    def shrink(self, v: Vector, level: Step) -> Vector:
        return super().shrink(v, level) if v.dtype.kind == "c" else v - np.clip(v, -level, level)

    def shrink_derivative(self, v: Vector, level: Step) -> Derivative:
        return diagonal(np.abs(v) > level)

    def project(self, v: Vector, radius: float, steps: Vector | None = None) -> Vector:
        if v.dtype.kind == "c" or steps is not None:
            return super().project(v, radius, steps)
        return project_on_l1_ball(v, radius)

    def _multiplier(self, v: Vector, radius: float, steps: Vector) -> float:
        return threshold(np.abs(v), steps, radius)

    def project_dual(self, v: Vector, radius: float, steps: Vector | None = None) -> Vector:
        if v.dtype.kind == "c":
            return super().project_dual(v, radius)
        return np.clip(v, -radius, radius)

    def among(self, indices: Indices) -> "L1Norm":
        return L1Norm(len(indices))


class L1(Term):
    """The penalty weight·‖z‖₁, for z = B·x[on] + c, which makes z sparse.

    Args:
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([3.0, -2.5])
        >>> solve(Composite([terms.Squared(c=-b), terms.L1(weight=2)]), eps=1e-9).x.round(3)
        array([ 1. , -0.5])
    """

    def _function(self, length: int) -> Function:
        return WeightedNorm(L1Norm(length), self.weight)


class Absolute(L1):
    """The loss weight·‖z‖₁, for z = B·x[on] + c, which minds outliers little.

    It is the same function as `L1`. Composite Mirror Prox takes a loss through its conjugate, which
    saves it a copy of z.

    Args:
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        The median.

        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([1.0, 2.0, 90.0])
        >>> loss = terms.Absolute(np.ones((3, 1)), -b)
        >>> solve(Composite([loss, terms.Box(0, 100)]), eps=1e-6).x.round(3)
        array([2.])
    """

    _is_loss = True
