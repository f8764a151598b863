"""ω(z) = ½‖z‖₂², whose prox mapping is the Euclidean projection."""

import numpy as np

from mpdist._arrays import Vector, dot, norm
from mpdist._jit import summing_kernel
from mpdist.geometry.base import SLACK, Geometry, Point


class Euclidean(Geometry):
    order = 2.0
    radius = 0.5

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        return self.point(z.value - step * field)

    def distance(self, z: Point, w: Point) -> float:
        return _half_square(z.value.view(np.float64), w.value.view(np.float64))

    @staticmethod
    def _at(value: Vector) -> Point:
        return Point(value, value, 0.5 * dot(value, value))


class EuclideanBall(Euclidean):
    """The ℓ2 ball."""

    def point(self, value: Vector) -> Point:
        return self._at(value / max(1.0, norm(value, 2)))

    def support(self, g: Vector) -> float:
        return norm(g, 2)

    def contains(self, value: Vector) -> bool:
        return norm(value, 2) <= 1 + SLACK


class EuclideanL1Ball(Euclidean):
    """The ℓ1 ball. Its points come out sparse, so that their products need few lines."""

    def point(self, value: Vector) -> Point:
        if np.iscomplexobj(value):  # The moduli are projected, and the phases kept.
            return self._at(np.sign(value) * project(np.abs(value)))
        return self._at(project(value))


class EuclideanSimplex(Euclidean):
    """The part of the ℓ1 ball that has no negative entry."""

    def point(self, value: Vector) -> Point:
        return self._at(project(np.maximum(value, 0)))


@summing_kernel
def _half_square(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += (a[i] - b[i]) ** 2
    return 0.5 * total


@summing_kernel
def project(v: Vector) -> Vector:
    """Soft thresholding at the level where the ℓ1 norm is 1, found by Michelot's iteration."""
    sizes = np.abs(v)
    total, count = 0.0, len(v)
    for i in range(count):
        total += sizes[i]
    if total <= 1:
        return v.copy()
    while True:
        level, kept, total = (total - 1) / count, 0, 0.0
        for i in range(count):
            size = sizes[i]
            sizes[kept] = size
            kept += size > level
        for i in range(kept):
            total += sizes[i]
        if kept in (0, count):
            break
        count = kept
    for i in range(len(v)):
        sizes[i] = v[i] - min(max(v[i], -level), level)
    return sizes
