"""The entropy on the ℓ1 ball.

The ball is the image of the simplex of dimension 2n under u = z⁺ − z⁻. Multiplicative updates keep
z± proportional to exp(±θ), so n numbers θ = ω′(u) describe a point: u = sinh θ / Σ cosh θ.
"""

import math

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.geometry.base import Geometry, Point

#: ω′ is infinite on the sphere, so points are pulled in to this norm.
_EDGE = 0.999


class EntropyL1Ball(Geometry):
    order = 1.0

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.radius = math.log(2 * size)

    def point(self, value: Vector) -> Point:
        u = value * (_EDGE / max(_EDGE, norm(value, 1)))
        # z⁺ + z⁻ = √(u² + c²) must sum to 1. Newton's method descends to that c.
        c = 1 / self.size
        for _ in range(100):
            mass = np.hypot(u, c)
            if (excess := float(mass.sum()) - 1) < 1e-13:
                break
            c -= excess / float((c / mass).sum())
        return _at(np.arcsinh(u / c))

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        return _at(z.gradient - step * field)


def _at(theta: Vector) -> Point:
    top = norm(theta, math.inf)
    # The floor keeps denormal numbers, which are slow, out of everything that follows.
    plus, minus = np.exp(np.maximum(theta - top, -200)), np.exp(np.maximum(-top - theta, -200))
    total = float(plus.sum() + minus.sum())
    u = (plus - minus) / total
    return Point(u, theta, float(theta @ u) - top - math.log(total))
