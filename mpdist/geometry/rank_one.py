"""A geometry in which one direction costs more: ω(z) + ½⟨u, z⟩².

That takes the large means of a matrix, or one factor that its columns share, out of the step size. The
prox mapping is the inner one, with a search for one number (Becker and Fadili, "A quasi-Newton proximal
splitting method").
"""

import math
from functools import cache

import scipy.optimize

from mpdist._arrays import Vector, dot
from mpdist._samples import Thin
from mpdist.geometry.base import Geometry, Point


class RankOneMetric(Geometry):
    """`inner` is Euclidean."""

    def __init__(self, inner: Geometry, direction: Vector) -> None:
        super().__init__(inner.size)
        self._inner, self._u = inner, direction
        self.order, self.radius, self.low_rank = inner.order, inner.radius, inner.low_rank
        self._extra_curvature = inner.dual_norm(direction) ** 2

    def _lifted(self, z: Point) -> Point:
        along = dot(self._u, z.value)
        return Point(z.value, z.gradient + along * self._u, z.omega + along**2 / 2)

    def point(self, value: Vector) -> Point:
        return self._lifted(self._inner.point(value))

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        plain = z._replace(gradient=z.gradient - dot(self._u, z.value) * self._u)

        @cache
        def moved(pull: float) -> Point:
            return self._inner.prox(plain, field + pull / step * self._u, step)

        def excess(pull: float) -> float:
            """Its slope lies between 1 and 1 plus the extra curvature."""
            return pull - dot(self._u, moved(pull).value - z.value)

        if not (far := -excess(0.0)):
            return self._lifted(moved(0.0))
        near = far / (1 + self._extra_curvature)
        # Most prox mappings pass most of a pull on, so the root is seldom far beyond its least.
        while abs(near) < abs(far) and excess(8 * near) * far < 0:
            near *= 8
        ends = (near, 8 * near) if excess(near) * far < 0 else (0.0, near)
        if excess(ends[0]) * excess(ends[1]) > 0:  # By rounding.
            return self._lifted(moved(ends[1]))
        # From 0, the pull is as large as the whole point, and not only as a step.
        share = 1e-4 / (1 + self._extra_curvature) if z.value.any() else 0.0
        accuracy = {"xtol": 1e-300, "rtol": max(1e-15, share), "disp": False}
        return self._lifted(moved(scipy.optimize.brentq(excess, *ends, **accuracy)))

    def distance(self, z: Point, w: Point) -> float:
        return self.norm(z.value - w.value) ** 2 / 2

    def norm(self, v: Vector) -> float:
        return math.hypot(self._inner.norm(v), dot(self._u, v))

    def dual_norm(self, g: Vector) -> float:
        """By Sherman and Morrison's formula, and the polarisation identity."""
        length, unit = self._inner.dual_norm(g), self._u / math.sqrt(self._extra_curvature)
        plus, minus = (self._inner.dual_norm(g + sign * length * unit) ** 2 for sign in (1, -1))
        along = (plus - minus) / (4 * length) if length else 0.0
        across = max(length**2 - along**2, 0.0)
        return math.sqrt(across + along**2 / (1 + self._extra_curvature))

    def penalty(self, value: Vector) -> float:
        return self._inner.penalty(value)

    def support(self, g: Vector) -> float:
        return self._inner.support(g)

    def contains(self, value: Vector) -> bool:
        return self._inner.contains(value)

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        return self._inner.sample(v, k, uniform, inside=inside)


def preconditioned(geometry: Geometry, sizes: Vector, direction: Vector | None) -> Geometry:
    weighted = geometry.weighted(sizes) or geometry
    return weighted if direction is None else RankOneMetric(weighted, direction)
