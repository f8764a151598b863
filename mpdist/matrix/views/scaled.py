"""A matrix whose columns are each multiplied by a number."""

from collections.abc import Iterator

from mpdist._arrays import Array, Indices, Vector
from mpdist._samples import Sparse, Thin, by_entries
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.views.base import View


class Scaled(View):
    """A·diag(factors). With the inverse weights as factors, a weighted norm becomes a plain one."""

    def __init__(self, inner: LinearMap, factors: Vector) -> None:
        super().__init__(inner, inner.shape)
        self.has_lines, self.factors = inner.has_lines, factors

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = self.inner.full_pass(x * self.factors, y)
        return ax, aty * self.factors

    def images(self, x: Array) -> Array:
        return self.inner.images(x * self.factors)

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        ax, aty = self.inner.products(x * self.factors, y)
        return ax, aty * self.factors

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        indices, values = by_entries(x)
        ax, aty = self.inner.combine(Sparse(indices, values * self.factors[indices]), y)
        return ax, aty * self.factors

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        batches = self.inner.columns(indices)
        return ((batch, lines * self.factors[batch, None]) for batch, lines in batches)

    def price(self, y: Array) -> Array:
        return self.inner.price(y) * self.factors
