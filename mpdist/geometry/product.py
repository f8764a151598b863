"""Direct products of domains, each scaled, with a weighted sum of their ω."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Indices, Vector
from mpdist._samples import Sparse
from mpdist.geometry.base import Geometry, Point
from mpdist.geometry.sampling import sample_entries


class Factor(NamedTuple):
    geometry: Geometry
    #: Where its entries lie in the whole vector.
    places: Indices
    #: The domain is this multiple of the geometry's own.
    scale: float = 1.0
    weight: float = 1.0

    def own(self, z: Point) -> Point:
        """Without its ω, which no prox mapping needs."""
        gradient = z.gradient[self.places] * (self.scale / self.weight)
        return Point(z.value[self.places] / self.scale, gradient, 0.0)


class Product(Geometry):
    def __init__(self, factors: Sequence[Factor]) -> None:
        super().__init__(sum(len(factor.places) for factor in factors))
        self.factors = factors
        self.order = min(factor.geometry.order for factor in factors)
        self.radius = sum(factor.weight * factor.geometry.radius for factor in factors)

    def _joined(self, points: Sequence[Point]) -> Point:
        value, gradient, omega = np.empty(self.size), np.empty(self.size), 0.0
        for (_, places, scale, weight), point in zip(self.factors, points, strict=True):
            value[places], gradient[places] = scale * point.value, weight / scale * point.gradient
            omega += weight * point.omega
        return Point(value, gradient, omega)

    def point(self, value: Vector) -> Point:
        return self._joined([f.geometry.point(value[f.places] / f.scale) for f in self.factors])

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        return self._joined(
            [
                f.geometry.prox(f.own(z), f.scale * field[f.places], step / f.weight)
                for f in self.factors
            ]
        )

    def weighted(self, sizes: Vector) -> Geometry | None:
        found = [f.geometry.weighted(sizes[f.places]) for f in self.factors]
        pairs = zip(self.factors, found, strict=True)
        factors = [f._replace(geometry=own) for f, own in pairs if own]
        return Product(factors) if all(found) else None

    def distance(self, z: Point, w: Point) -> float:
        if self.order == 2:
            return self.norm(z.value - w.value) ** 2 / 2
        return super().distance(z, w)

    def norm(self, v: Vector) -> float:
        squares = (f.weight * f.geometry.norm(v[f.places] / f.scale) ** 2 for f in self.factors)
        return math.sqrt(sum(squares))

    def dual_norm(self, g: Vector) -> float:
        squares = (
            f.geometry.dual_norm(f.scale * g[f.places]) ** 2 / f.weight for f in self.factors
        )
        return math.sqrt(sum(squares))

    def support(self, g: Vector) -> float:
        return sum(f.geometry.support(f.scale * g[f.places]) for f in self.factors)

    def contains(self, value: Vector) -> bool:
        return all(f.geometry.contains(value[f.places] / f.scale) for f in self.factors)

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Sparse:
        """Entries of each factor apart, so that a sample of a simplex stays in it."""
        share = max(1, k // len(self.factors))
        samples = [(f.places, sample_entries(v[f.places], share, uniform)) for f in self.factors]
        indices = np.concatenate([places[sample.indices] for places, sample in samples])
        values, order = np.hstack([sample.values for _, sample in samples]), np.argsort(indices)
        return Sparse(indices[order], np.ascontiguousarray(values[:, order]))
