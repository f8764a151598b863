"""The probability simplex, and its capped form {0 ≤ z ≤ 1, Σz = d}."""

import math

import numpy as np

from mpdist._arrays import Vector, dot
from mpdist.geometry.base import SLACK, Geometry, Point
from mpdist.geometry.euclidean import Euclidean, project


class _Simplex(Geometry):
    mass = 1

    def support(self, g: Vector) -> float:
        return float(np.partition(g, -self.mass)[-self.mass :].sum())

    def contains(self, value: Vector) -> bool:
        inside = value.min() >= 0 and value.max() <= 1 + SLACK
        return bool(inside and abs(value.sum() - self.mass) <= SLACK * self.mass)


class EuclideanProbabilities(_Simplex, Euclidean):
    def point(self, value: Vector) -> Point:
        # Only entries within 1 of the largest can survive, and the shift does not move the result.
        z = project(np.maximum(value - value.max() + 1, 0))
        return self._at(z / z.sum())


class EntropyProbabilities(_Simplex):
    order = 1.0

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.radius = math.log(max(size, 2))

    def point(self, value: Vector) -> Point:
        return _softmax(np.log(np.maximum(value, 0) + 1e-6 / self.size))

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        return _softmax(z.gradient - step * field)


def _softmax(theta: Vector) -> Point:
    # The floor keeps denormal numbers, which are slow, out of everything that follows.
    theta = np.maximum(theta - theta.max(), -200)
    weights = np.exp(theta)
    total = float(weights.sum())
    z, logarithms = weights / total, theta - math.log(total)
    return Point(z, logarithms, dot(z, logarithms))


class CappedSimplex(_Simplex, Euclidean):
    def __init__(self, size: int, mass: int) -> None:
        super().__init__(size)
        self.mass, self.radius = mass, mass / 2

    def point(self, value: Vector) -> Point:
        """The sum of clip(value − level, 0, 1) is linear between the levels where an entry bends."""
        value = value - np.partition(value, -self.mass)[-self.mass]
        value = np.clip(value, -1, 1)  # The level lies in [−1, 0].
        bends = np.unique(np.concatenate([value, value - 1]))
        sums = np.clip(value - bends[:, None], 0, 1).sum(axis=1)
        return self._at(np.clip(value - np.interp(-self.mass, -sums, bends), 0, 1))

    def vertices(self, q: Vector) -> tuple[list[Vector], list[float]]:
        """q as a mixture of at most `size` Boolean vectors with `mass` ones.

        Appendix A.1 of Juditsky, Kılınç Karzan and Nemirovski, without dividing by what is left.
        """
        rest, left, vertices = np.clip(q, 0, 1), 1.0, []
        weights: list[float] = []
        while left > 1e-12 and len(weights) < self.size:
            order = np.argsort(-rest, kind="stable")
            outside = rest[order[self.mass]] if self.mass < self.size else 0.0
            if (weight := min(left - outside, rest[order[self.mass - 1]])) <= 0:
                break
            vertex = np.zeros(self.size)
            vertex[order[: self.mass]] = 1
            vertices.append(vertex)
            weights.append(float(weight))
            rest, left = rest - weight * vertex, left - weight
        return vertices, weights
