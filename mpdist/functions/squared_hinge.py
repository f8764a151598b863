"""The squared hinge loss, on which the ℓ1 support vector machine is solved."""

import numpy as np

from mpdist._arrays import Step, Vector, dot, is_zero
from mpdist.functions.base import Function


class SquaredHingeLoss(Function):
    """½Σ max(0, 1 − labels·z)²"""

    smoothness = 1.0
    steps_by_entry = is_entrywise = True

    def __init__(self, labels: Vector) -> None:
        self._labels = labels

    def _slacks(self, z: Vector) -> Vector:
        return np.asarray(np.maximum(1 - self._labels * z, 0))

    def value(self, z: Vector) -> float:
        return self.weight * dot(slacks := self._slacks(z), slacks) / 2

    def gradient(self, z: Vector) -> Vector:
        return -self.weight * self._labels * self._slacks(z)

    def curvature(self, z: Vector) -> Vector:
        return np.where(self._labels * z < 1, self.weight, 0.0)

    def prox(self, v: Vector, step: Step) -> Vector:
        return v - step * self.gradient(v) / (1 + step * self.weight)

    def conjugate(self, y: Vector) -> float:
        return dot(self._labels, y) + dot(y, y) / (2 * self.weight)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        if is_zero(step):
            return np.asarray(self._labels * np.minimum(self._labels * v, 0))
        return super().dual_prox(v, step)

    def dual_scale(self, y: Vector) -> float:
        return np.inf if (self._labels * y).max() > 0 else 0.0
