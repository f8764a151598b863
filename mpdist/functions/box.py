"""Bounds on each entry."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mpdist._arrays import Array, Step, Vector
from mpdist.errors import InputError
from mpdist.functions.base import Absorption, ConvexSet, Function
from mpdist.functions.derivatives import Derivative, diagonal
from mpdist.functions.public.term import Constraint, On


class BoxSet(ConvexSet):
    steps_by_entry = is_entrywise = True

    def __init__(self, size: int, lower: Array, upper: Array) -> None:
        super().__init__(size)
        self._ends = ends = np.array([lower, upper])
        self._open, self._finite = np.isinf(ends), np.where(np.isinf(ends), 0, ends)
        self.absorption = Absorption.NONE if self._open.any() else Absorption.ANY

    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        return np.asarray(np.clip(v, self._ends[0], self._ends[1]))

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return diagonal((self._ends[0] < v) & (v < self._ends[1]))

    def support(self, g: Vector) -> float:
        return float(np.where(g < 0, self._finite[0] * g, self._finite[1] * g).sum())

    def relative_violation(self, z: Vector, units: Vector) -> float:
        widths = self._ends[1] - self._ends[0]
        return super().relative_violation(z, np.where(widths, np.minimum(widths, units), units))

    def composes_after(self, first: Function) -> bool:
        return first.norm is not None and first.norm.order == 1

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        below = np.minimum(v - step * self._finite[0], 0)
        above = np.maximum(v - step * self._finite[1], 0)
        return np.asarray(below * ~self._open[0] + above * ~self._open[1])

    def dual_scale(self, y: Vector) -> float:
        return math.inf if ((self._open[0] & (y < 0)) | (self._open[1] & (y > 0))).any() else 0.0


class Box(Constraint):
    """The constraint lower ≤ z ≤ upper, for z = B·x[on] + c.

    Args:
        lower: One number, or one for each entry of z. It may be −inf.
        upper: One number, or one for each entry of z. It may be inf.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([-3.0, 1.5, 7.0])
        >>> solve(Composite([terms.Squared(c=-b), terms.Box(1, 2)]), eps=1e-9).x.round(3)
        array([1. , 1.5, 2. ])
    """

    def __init__(
        self,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        B: object = None,
        c: ArrayLike | None = None,
        *,
        on: On = None,
    ) -> None:
        super().__init__(B, c, on=on)
        try:
            pair: Array = np.array(np.broadcast_arrays(lower, upper), dtype=float)
        except (TypeError, ValueError):
            pair = np.full(2, np.nan)
        self.lower, self.upper = np.array(pair[0]), np.array(pair[1])
        ordered = (pair[0] <= pair[1]) & (pair[0] < np.inf) & (pair[1] > -np.inf)
        if pair.ndim > 2 or not ordered.all():
            raise InputError(
                "lower and upper must be numbers, or vectors of one length, with lower <= upper"
            )
        self._length = pair.shape[1] if pair.ndim == 2 else None

    def _function(self, length: int) -> Function:
        return BoxSet(length, self.lower, self.upper)
