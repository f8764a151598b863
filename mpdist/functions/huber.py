"""Huber's loss."""

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Step, Vector, dot
from mpdist.functions.base import Absorption, Function
from mpdist.functions.derivatives import Derivative, diagonal
from mpdist.functions.public.term import On, Term


class HuberLoss(Function):
    """Its conjugate is that of the squared loss, on a box."""

    absorption, smoothness = Absorption.ENTRIES, 1.0
    steps_by_entry = is_entrywise = True

    def __init__(self, threshold: float, weight: float = 1.0) -> None:
        self._threshold, self.weight = threshold, weight

    def _clipped(self, z: Vector) -> Vector:
        return np.clip(z, -self._threshold, self._threshold)

    def value(self, z: Vector) -> float:
        return self.weight * dot(inner := self._clipped(z), z - inner / 2)

    def gradient(self, z: Vector) -> Vector:
        return self.weight * self._clipped(z)

    def prox(self, v: Vector, step: Step) -> Vector:
        return v - step * self.gradient(v / (1 + step * self.weight))

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        factor = 1 + step * self.weight
        return diagonal(np.where(np.abs(v) < factor * self._threshold, 1 / factor, 1))

    def conjugate(self, y: Vector) -> float:
        return dot(y, y) / (2 * self.weight)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        return self.gradient(v / (self.weight + step))

    def dual_scale(self, y: Vector) -> float:
        return float(np.abs(y).max()) / (self.weight * self._threshold)


class Huber(Term):
    """Huber's loss, weight·Σ h(zᵢ) for z = B·x[on] + c: least squares that minds outliers little.

    h(z) is ½z² for |z| up to the threshold, and threshold·(|z| − ½·threshold) beyond.

    Args:
        threshold: Where the loss turns from quadratic to linear, above 0.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        A mean that one wild value cannot move far.

        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([1.0, 2.0, 3.0, 900.0])
        >>> loss = terms.Huber(3.0, np.ones((4, 1)), -b)
        >>> solve(Composite([loss, terms.Box(0, 100)]), eps=1e-9).x.round(3)
        array([3.])
    """

    _is_loss = True

    def __init__(
        self,
        threshold: float,
        B: object = None,
        c: ArrayLike | None = None,
        *,
        weight: float = 1.0,
        on: On = None,
    ) -> None:
        super().__init__(B, c, weight=weight, on=on)
        self.threshold = _checks.number("threshold", threshold, positive=True)

    def _function(self, length: int) -> Function:
        return HuberLoss(self.threshold, self.weight)
