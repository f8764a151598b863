"""ω(u) = e/(κ(1 + κ))·Σ|uᵢ|^(1+κ) on the ℓ1 ball, with κ = 1/ln 2n."""

import math

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.geometry.base import Point, SetGeometry, SetLike


class PowerL1Ball(SetGeometry):
    order = 1.0

    def __init__(self, ball: SetLike) -> None:
        super().__init__(ball)
        self._kappa = kappa = min(1.0, 1 / math.log(2 * self.size))
        self._slope = math.e / kappa
        self.radius = self._slope / (1 + kappa)

    def point(self, value: Vector) -> Point:
        u = value / max(1.0, norm(value, 1))
        return self._at(u, self._slope * np.sign(u) * np.abs(u) ** self._kappa)

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        # |uᵢ| = (sizesᵢ − level)₊^power for the least level ≥ 0 that puts u in the ball. The norm of
        # (sizes − level)₊ is convex in the level, so Newton's method climbs to it.
        theta, power = z.gradient - step * field, 1 / self._kappa
        sizes = np.abs(theta) / self._slope
        level = max(0.0, float(sizes.max()) - 1)
        for _ in range(100):
            excess = sizes[sizes > level] - level
            slopes = excess ** (power - 1)
            total = float(slopes @ excess)
            if total <= 1 + 1e-13:
                break
            level += (total - total ** (1 - self._kappa)) / float(slopes.sum())
        excess = np.maximum(sizes - level, 0)
        return self._at(np.copysign(excess**power, theta), np.copysign(self._slope * excess, theta))

    def _at(self, u: Vector, gradient: Vector) -> Point:
        return Point(u, gradient, float(gradient @ u) / (1 + self._kappa))
