"""A matrix whose columns are each multiplied by a number."""

from collections.abc import Iterator

from mpdist._arrays import Array, Indices, Vector
from mpdist._samples import Sparse, Thin, by_entries
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.pricing import Priced, Scorer
from mpdist.matrix.views.base import View


class Scaled(View):
    """A·diag(factors). With the inverse weights as factors, a weighted norm becomes a plain one."""

    def __init__(self, inner: LinearMap, factors: Vector) -> None:
        super().__init__(inner, inner.shape)
        self.has_lines, self._factors = inner.has_lines, factors

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = self.inner.full_pass(x * self._factors, y)
        return ax, aty * self._factors

    def images(self, x: Array) -> Array:
        return self.inner.images(x * self._factors)

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        ax, aty = self.inner.products(x * self._factors, y)
        return ax, aty * self._factors

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        indices, values = by_entries(x)
        ax, aty = self.inner.combine(Sparse(indices, values * self._factors[indices]), y)
        return ax, aty * self._factors

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        return (self._scaled(*batch) for batch in self.inner.columns(indices))

    def price(self, y: Array, scorer: Scorer | None, count: int) -> Priced:
        aty, kept = self.inner.price(y, scorer.scaled(self._factors) if scorer else None, count)
        return Priced(aty * self._factors, self._scaled(*kept) if kept else None)

    def _scaled(self, indices: Indices, lines: Array) -> tuple[Indices, Array]:
        return indices, lines * self._factors[indices, None]
