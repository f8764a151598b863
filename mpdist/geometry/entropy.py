"""The entropy on the simplex, and on the ℓ1 ball.

The ball is the image of the simplex of dimension 2n under u = z⁺ − z⁻. Multiplicative updates keep
z± proportional to exp(±θ), so n numbers θ = ω′(u) describe a point: u = sinh θ / Σ cosh θ.
"""

import math

import numpy as np

from mpdist._arrays import Vector, dot, norm
from mpdist.geometry.base import Point, SetGeometry, SetLike

#: ω′ is infinite on the sphere, so points are pulled in to this norm.
_EDGE = 0.999
#: The least exponent. It keeps denormal numbers, which are slow, out of everything that follows.
_FLOOR = -200


class EntropySimplex(SetGeometry):
    order = 1.0

    def __init__(self, simplex: SetLike) -> None:
        super().__init__(simplex)
        self.radius = math.log(max(self.size, 2))

    def point(self, value: Vector) -> Point:
        return _softmax(np.log(np.maximum(value, 0) + 1e-6 / self.size))

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        return _softmax(z.gradient - step * field)


def _softmax(theta: Vector) -> Point:
    theta = np.maximum(theta - theta.max(), _FLOOR)
    weights = np.exp(theta)
    total = float(weights.sum())
    z, logarithms = weights / total, theta - math.log(total)
    return Point(z, logarithms, dot(z, logarithms))


class EntropyL1Ball(SetGeometry):
    order = 1.0

    def __init__(self, ball: SetLike) -> None:
        super().__init__(ball)
        self.radius = math.log(2 * self.size)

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
    plus, minus = np.exp(np.maximum(theta - top, _FLOOR)), np.exp(np.maximum(-top - theta, _FLOOR))
    total = float(plus.sum() + minus.sum())
    u = (plus - minus) / total
    return Point(u, theta, float(theta @ u) - top - math.log(total))
