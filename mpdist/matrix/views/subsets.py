"""Some of the rows of a matrix, or some of its columns, given by their increasing numbers.

A pass over a subset reads the whole matrix. In return, any number of subsets share its cached blocks.
"""

from collections.abc import Iterator

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist._samples import Sparse, Thin, by_entries
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.views.base import View


class _Subset(View):
    def __init__(self, inner: LinearMap, axis: int, chosen: Indices) -> None:
        (m, n), count = inner.shape, len(chosen)
        super().__init__(inner, (m, count) if axis else (count, n))
        self.has_lines, self._chosen, self._length = inner.has_lines, chosen, inner.shape[axis]

    def _padded(self, stack: Array) -> Array:
        """With zeros for the lines that are left out."""
        whole = np.zeros((*stack.shape[:-1], self._length), stack.dtype)
        whole[..., self._chosen] = stack
        return whole

    def _renumbered(self, stack: Thin) -> Sparse:
        indices, values = by_entries(stack)
        return Sparse(self._chosen[indices], values)


class RowSubset(_Subset):
    def __init__(self, inner: LinearMap, rows: Indices) -> None:
        super().__init__(inner, 0, rows)

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = self.inner.full_pass(x, self._padded(y))
        return ax[:, self._chosen], aty

    def images(self, x: Array) -> Array:
        return self.inner.images(x)[:, self._chosen]

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        ax, aty = self.inner.products(x, self._padded(y))
        return ax[self._chosen], aty

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        ax, aty = self.inner.combine(x, self._renumbered(y))
        return ax[:, self._chosen], aty

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        return ((batch, lines[:, self._chosen]) for batch, lines in self.inner.columns(indices))

    def price(self, y: Array) -> Array:
        return self.inner.price(self._padded(y))


class ColumnSubset(_Subset):
    def __init__(self, inner: LinearMap, columns: Indices) -> None:
        super().__init__(inner, 1, columns)

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = self.inner.full_pass(self._padded(x), y)
        return ax, aty[:, self._chosen]

    def images(self, x: Array) -> Array:
        return self.inner.images(self._padded(x))

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        ax, aty = self.inner.products(self._padded(x), y)
        return ax, aty[self._chosen]

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        ax, aty = self.inner.combine(self._renumbered(x), y)
        return ax, aty[:, self._chosen]

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        for batch, lines in self.inner.columns(self._chosen[indices]):
            yield np.searchsorted(self._chosen, batch), lines

    def price(self, y: Array) -> Array:
        return self.inner.price(y)[:, self._chosen]
