"""The logistic loss."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from mpdist import _checks
from mpdist._arrays import Step, Vector, is_zero
from mpdist._jit import kernel
from mpdist.functions.base import Function, RowwiseLoss
from mpdist.functions.derivatives import Derivative, diagonal
from mpdist.functions.public.term import On, Term


class LogisticLoss(RowwiseLoss):
    """Its conjugate is minus the entropy of the chances of error, −labels·y/weight."""

    def __init__(self, labels: Vector, weight: float = 1.0, rows: Vector | None = None) -> None:
        self._labels, self.weight, self.rows = labels, weight, rows
        self.smoothness = 0.25 * (1.0 if rows is None else float(rows.max()))

    def value(self, z: Vector) -> float:
        margins = self._labels * z
        return self._total(np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0))

    def gradient(self, z: Vector) -> Vector:
        return np.asarray(-self._weights * self._labels * expit(-self._labels * z))

    def curvature(self, z: Vector) -> Vector:
        return np.asarray(self._weights * expit(z) * expit(-z))

    def expansion(self, z: Vector) -> tuple[float, Vector, Vector]:
        """From one exponential, which NumPy vectorises."""
        margins = self._labels * z
        tails = np.exp(-np.abs(margins))
        likely = 1 / (1 + tails)
        value = self._total(np.log1p(tails) - np.minimum(margins, 0))
        chances, weights = np.maximum(tails, margins <= 0) * likely, self._weights
        return value, chances * self._labels * -weights, tails * likely * likely * weights

    def prox(self, v: Vector, step: Step) -> Vector:
        return self._labels * _margins(self._labels * v, np.full(len(v), step * self._weights))

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return diagonal(1 / (1 + step * self.curvature(self.prox(v, step))))

    def _chances(self, y: Vector) -> Vector:
        weights = self._weights
        return np.asarray(-self._labels * y / (weights + (weights == 0)))

    def conjugate(self, y: Vector) -> float:
        chances = np.clip(self._chances(y), 1e-300, 1)
        others = np.maximum(1 - chances, 1e-300)
        logs = np.log1p(-np.minimum(chances, 1 - 1e-16))
        return self._total(chances * np.log(chances) + others * logs)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        """As a gradient, which no rounding takes out of the domain."""
        if is_zero(step):
            return self._labels * np.clip(self._labels * v, -self._weights, 0)
        return self.gradient(self.prox(v / step, 1 / step))

    def dual_scale(self, y: Vector) -> float:
        chances = self._chances(y)
        return math.inf if chances.min() < 0 else float(chances.max())


@kernel
def _margins(starts: Vector, steps: Vector) -> Vector:
    """The roots of u − start − step/(1 + eᵘ).

    That rises, and is convex below 0 and concave above. So Newton's method, from between 0 and the
    root, never overshoots.
    """
    out = np.empty(len(starts))
    for i in range(len(starts)):
        start, step = starts[i], steps[i]
        u = max(start, 0.0) if start + step / 2 > 0 else min(start + step, 0.0)
        for _ in range(1000):  # A step gains about 1 at worst, and a root is within 750.
            tail = math.exp(-abs(u))
            chance = (tail if u > 0 else 1.0) / (1 + tail)
            change = (start + step * chance - u) / (1 + step * tail / (1 + tail) ** 2)
            u += change
            if abs(change) <= 1e-9 * (1 + abs(u)):
                break
        out[i] = u
    return out


class Logistic(Term):
    """The logistic loss weight·Σ log(1 + exp(−labelsᵢ·zᵢ)), for z = B·x[on] + c.

    Args:
        labels: −1 or +1 for each entry of z.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        Sparse logistic regression. The second feature says nothing of the labels.

        >>> from mpdist import Composite, solve, terms
        >>> X, labels = np.array([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]]), [1, 1, -1, -1]
        >>> solve(Composite([terms.Logistic(labels, X), terms.L1()]), eps=1e-9).x.round(3)
        array([1.099, 0.   ])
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
        self.labels = _checks.signs("the logistic loss", labels)
        self._length = len(self.labels)

    def _function(self, length: int) -> Function:
        return LogisticLoss(self.labels, self.weight)
