"""A geometry of vectors, applied to the sizes of groups, to singular values or to eigenvalues."""

from mpdist._arrays import Vector, norm
from mpdist.geometry.base import Geometry, NormLike, Point, SetGeometry, SetLike
from mpdist.geometry.euclidean import on_set


class Spectral(SetGeometry):
    def __init__(self, domain: SetLike, atoms: NormLike, inner: Geometry) -> None:
        super().__init__(domain)
        self._atoms, self._inner, self.order, self.radius = atoms, inner, inner.order, inner.radius

    def point(self, value: Vector) -> Point:
        sizes, resized = self._atoms.decompose(value)
        at = self._inner.point(sizes)
        z = resized(at.value)
        return Point(z, z if self.order == 2 else resized(at.gradient), at.omega)

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        if self.order == 2:
            return self.point(z.value - step * field)
        sizes, resized = self._atoms.decompose(z.gradient - step * field)
        at = self._inner.prox(Point(sizes, sizes, 0.0), sizes, 0.0)
        return Point(resized(at.value), resized(at.gradient), at.omega)

    def distance(self, z: Point, w: Point) -> float:
        return norm(z.value - w.value, 2) ** 2 / 2 if self.order == 2 else super().distance(z, w)

    def weighted(self, sizes: Vector) -> Geometry | None:
        return on_set(self, sizes)

    def norm(self, v: Vector) -> float:
        return norm(v, 2) if self.order == 2 else self._atoms(v)

    def dual_norm(self, g: Vector) -> float:
        return norm(g, 2) if self.order == 2 else self._atoms.dual(g)
