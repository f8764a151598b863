"""ω(z) = ½‖z‖₂², whose prox mapping is a projection, or the ordinary prox mapping of a function."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Vector, dot, norm
from mpdist._jit import summing_kernel
from mpdist._samples import Sparse, Thin, by_entries
from mpdist.geometry.base import Geometry, Point, SetGeometry, SetLike


class Euclidean(SetGeometry):
    """On an ℓ1 ball its points come out sparse, so that their products need few lines."""

    order = 2.0

    def __init__(self, domain: SetLike, radius: float = 0.5) -> None:
        super().__init__(domain)
        self.radius = radius

    def point(self, value: Vector) -> Point:
        z = self.domain.project(value)
        return Point(z, z, 0.5 * dot(z, z))

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        return self.point(z.value - step * field)

    def distance(self, z: Point, w: Point) -> float:
        return _half_square(z.value.view(np.float64), w.value.view(np.float64))

    def weighted(self, sizes: Vector) -> Geometry | None:
        return on_set(self, sizes)


class Weighted(Geometry):
    """½‖sizes·z‖₂², with the domain, the penalty and the samples of a plain geometry."""

    order = 2.0

    def __init__(
        self, plain: Geometry, sizes: Vector, prox: Callable[[Vector, Vector], Vector]
    ) -> None:
        """`prox` takes a point, and a step for each entry."""
        super().__init__(plain.size)
        self._plain, self._sizes, self._steps, self._prox = plain, sizes, sizes**-2.0, prox
        self.radius = plain.radius

    def _at(self, value: Vector) -> Point:
        gradient = value / self._steps
        return Point(value, gradient, dot(value, gradient) / 2)

    def point(self, value: Vector) -> Point:
        return self._at(self._plain.point(value).value)

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        steps = step * self._steps
        return self._at(self._prox(z.value - steps * field, steps))

    def distance(self, z: Point, w: Point) -> float:
        return self.norm(z.value - w.value) ** 2 / 2

    def norm(self, v: Vector) -> float:
        return norm(v * self._sizes, 2)

    def dual_norm(self, g: Vector) -> float:
        return norm(g / self._sizes, 2)

    def penalty(self, value: Vector) -> float:
        return self._plain.penalty(value)

    def support(self, g: Vector) -> float:
        return self._plain.support(g)

    def contains(self, value: Vector) -> bool:
        return self._plain.contains(value)

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        """By the size of each entry's product, unless the sample must stay in the domain."""
        if inside:
            return self._plain.sample(v, k, uniform, inside=inside)
        indices, values = by_entries(self._plain.sample(v * self._sizes, k, uniform, inside=False))
        return Sparse(indices, values / self._sizes[indices])


def on_set(plain: SetGeometry, sizes: Vector) -> Weighted | None:
    able = plain.order == 2 and plain.domain.steps_by_entry
    return Weighted(plain, sizes, plain.domain.project) if able else None


class Stretch(NamedTuple):
    place: slice
    #: Takes the point to move from, the step, and the current point.
    prox: Callable[[Vector, float, Vector], Vector]
    weight: float = 1.0


class Separable(Geometry):
    """½Σ weight·‖stretch‖₂², with a function of its own on each stretch. The rest has the weight 1."""

    order, radius = 2.0, 0.5

    def __init__(self, size: int, stretches: Sequence[Stretch]) -> None:
        super().__init__(size)
        self._stretches = stretches
        #: If they have weights, the stretches must cover everything.
        self._weighted = any(stretch.weight != 1 for stretch in stretches)

    def point(self, value: Vector) -> Point:
        return Point(value, value, 0.0)

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        w = np.empty(self.size) if self._weighted else z.value - step * field
        for place, prox, weight in self._stretches:
            moved = z.value[place] - step / weight * field[place] if self._weighted else w[place]
            w[place] = prox(moved, step / weight, z.value[place])
        return self.point(w)

    def norm(self, v: Vector) -> float:
        if not self._weighted:
            return norm(v, 2)
        return math.sqrt(sum(weight * dot(v[at], v[at]) for at, _, weight in self._stretches))

    def distance(self, z: Point, w: Point) -> float:
        return self.norm(z.value - w.value) ** 2 / 2


@summing_kernel
def _half_square(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += (a[i] - b[i]) ** 2
    return 0.5 * total
