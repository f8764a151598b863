"""The hinge loss of support vector machines."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Step, Vector, dot
from mpdist.functions.base import Function
from mpdist.functions.derivatives import Derivative, diagonal
from mpdist.functions.public.term import On, Term


class HingeLoss(Function):
    steps_by_entry = is_entrywise = True

    def __init__(self, labels: Vector, weight: float = 1.0) -> None:
        self._labels, self.weight = labels, weight

    def value(self, z: Vector) -> float:
        return self.weight * float(np.maximum(1 - self._labels * z, 0).sum())

    def prox(self, v: Vector, step: Step) -> Vector:
        return np.asarray(v + self._labels * np.clip(1 - self._labels * v, 0, step * self.weight))

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        shortfall = 1 - self._labels * v
        return diagonal((shortfall < 0) | (shortfall > step * self.weight))

    def conjugate(self, y: Vector) -> float:
        return dot(self._labels, y)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        return self._labels * np.clip(self._labels * v - step, -self.weight, 0)

    def dual_scale(self, y: Vector) -> float:
        signed = self._labels * y
        return math.inf if signed.max() > 0 else -float(signed.min()) / self.weight


class Hinge(Term):
    """The hinge loss weight·Σ max(0, 1 − labelsᵢ·zᵢ), for z = B·x[on] + c.

    Args:
        labels: −1 or +1 for each entry of z.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        A support vector machine with an ℓ1 penalty.

        >>> from mpdist import Composite, solve, terms
        >>> X, labels = np.array([[2.0], [4.0], [-2.0]]), [1, 1, -1]
        >>> solve(Composite([terms.Hinge(labels, X), terms.L1()]), eps=1e-6).x.round(3)
        array([0.5])
    """

    _is_loss = True

    def __init__(
        self,
        labels: ArrayLike,
        B: object = None,
        c: ArrayLike | None = None,
        *,
        weight: float = 1.0,
        on: On = None,
    ) -> None:
        super().__init__(B, c, weight=weight, on=on)
        self.labels = _checks.signs("the hinge loss", labels)
        self._length = len(self.labels)

    def _function(self, length: int) -> Function:
        return HingeLoss(self.labels, self.weight)
