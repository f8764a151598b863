"""The whole space, with a multiple of a norm that the prox mapping takes in."""

from collections.abc import Callable

import numpy as np

from mpdist._arrays import Step, Vector, norm
from mpdist._samples import Thin
from mpdist.geometry.base import Geometry, NormLike, Point
from mpdist.geometry.euclidean import Weighted


class Penalised(Geometry):
    """ω is ½‖z‖₂², or else C/2·‖sizes‖_p² for the atoms' own p and C."""

    def __init__(
        self,
        atoms: NormLike,
        weight: float,
        *,
        euclidean: bool,
        prox: Callable[[Vector, Step], Vector] | None = None,
    ) -> None:
        """A Euclidean one may be given the prox mapping of a penalty that is more than the norm."""
        super().__init__(atoms.size)
        self._prox = prox or (lambda v, step: atoms.shrink(v, step * weight))
        self.atoms, self.weight, self.order = atoms, weight, 2.0 if euclidean else 1.0
        self._p, self._c = (2.0, 1.0) if euclidean else atoms.power()
        self.radius = self._c / 2  # Of the unit ball.
        self.low_rank = atoms.low_rank

    def penalty(self, value: Vector) -> float:
        return self.weight * self.atoms(value)

    def point(self, value: Vector) -> Point:
        if self.order == 2:
            return Point(value, value, norm(value, 2) ** 2 / 2)
        sizes, resized = self.atoms.decompose(value)
        length, slopes = _half_square(sizes, self._p)
        return Point(value, resized(self._c * slopes), self._c * length**2 / 2)

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        theta = z.gradient - step * field
        if self.order == 2:
            return self.point(self._prox(theta, step))
        sizes, resized = self.atoms.decompose(theta)
        excess = np.maximum(sizes - step * self.weight, 0)
        length, slopes = _half_square(excess / self._c, self._p / (self._p - 1))
        return Point(resized(slopes), resized(excess), self._c * length**2 / 2)

    def weighted(self, sizes: Vector) -> Geometry | None:
        if self.order != 2 or not self.atoms.steps_by_entry:
            return None
        return Weighted(self, sizes, self._prox)

    def norm(self, v: Vector) -> float:
        return norm(v, 2) if self.order == 2 else self.atoms(v)

    def dual_norm(self, g: Vector) -> float:
        return norm(g, 2) if self.order == 2 else self.atoms.dual(g)

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        return self.atoms.sample(v, k, uniform)

    def distance(self, z: Point, w: Point) -> float:
        # Strong convexity gives a bound from below that rounding cannot cancel.
        least = self.norm(z.value - w.value) ** 2 / 2
        return least if self.order == 2 else max(least, super().distance(z, w))


def _half_square(sizes: Vector, p: float) -> tuple[float, Vector]:
    """‖sizes‖_p, and the gradient of half its square."""
    if not (top := float(sizes.max())):
        return 0.0, sizes
    ratios = sizes / top
    powers = np.where(ratios > 1e-200 ** (1 / p), ratios, 0) ** (p - 1)
    length = float(powers @ ratios) ** (1 / p)
    return top * length, top * length ** (2 - p) * powers
