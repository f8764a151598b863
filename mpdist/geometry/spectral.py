"""A geometry of vectors, applied to the sizes of groups, to singular values or to eigenvalues."""

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist._samples import Factored, Thin
from mpdist.geometry.atoms import Atoms, Eigenvalues
from mpdist.geometry.base import SLACK, Geometry, Point
from mpdist.geometry.sampling import sparsify
from mpdist.geometry.simplex import CappedSimplex


class Spectral(Geometry):
    def __init__(self, atoms: Atoms, inner: Geometry) -> None:
        super().__init__(atoms.size)
        self.atoms, self.inner, self.order, self.radius = atoms, inner, inner.order, inner.radius

    def point(self, value: Vector) -> Point:
        sizes, resized = self.atoms.split(value)
        at = self.inner.point(sizes)
        z = resized(at.value)
        return Point(z, z if self.order == 2 else resized(at.gradient), at.omega)

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        if self.order == 2:
            return self.point(z.value - step * field)
        sizes, resized = self.atoms.split(z.gradient - step * field)
        at = self.inner.prox(Point(sizes, sizes, 0.0), sizes, 0.0)
        return Point(resized(at.value), resized(at.gradient), at.omega)

    def distance(self, z: Point, w: Point) -> float:
        return norm(z.value - w.value, 2) ** 2 / 2 if self.order == 2 else super().distance(z, w)


class SymmetricMatrices(Spectral):
    """Those whose eigenvalues lie in a simplex: the spectahedron, or its capped form."""

    atoms: Eigenvalues

    def __init__(self, inner: Geometry) -> None:
        super().__init__(Eigenvalues(inner.size), inner)

    def support(self, g: Vector) -> float:
        return self.inner.support(self.atoms.signed(g))

    def contains(self, value: Vector) -> bool:
        values = self.atoms.signed(value)
        symmetric = np.abs(self.atoms.symmetric(value).ravel() - value).max() <= SLACK
        positive = symmetric and values.min() >= -SLACK
        return bool(positive and self.inner.contains(np.maximum(values, 0)))

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        """A point of the capped form gives the mean of random projectors, k directions in all."""
        if not (inside and isinstance(self.inner, CappedSimplex)):
            return super().sample(v, k, uniform, inside=inside)
        vectors, values, _ = self.atoms.factors(v)
        vertices, weights = self.inner.vertices(values)
        picks, shares = sparsify(np.array(weights), max(1, k // self.inner.mass), uniform)
        mean = shares @ np.array(vertices)[picks]
        used = np.flatnonzero(mean)
        return Factored(vectors[used], vectors[used], np.stack([mean[used], values[used]]))
