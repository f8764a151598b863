"""Sums, products and splits of matrices."""

from collections.abc import Iterator

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._samples import Sparse, Thin
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.views.base import View


class Repeated(View):
    """[A, A, …], for an x that is a sum of parts."""

    def __init__(self, inner: LinearMap, copies: int) -> None:
        super().__init__(inner, (inner.shape[0], copies * inner.shape[1]))
        self._copies = copies

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        summed = x.reshape(len(x), self._copies, self.inner.shape[1]).sum(axis=1)
        ax, aty = self.inner.full_pass(summed, y)
        return ax, np.tile(aty, self._copies)


class Normal(View):
    """HᵀA, where H is A itself unless a contrast is given."""

    def __init__(self, inner: LinearMap, contrast: LinearMap | None) -> None:
        self.contrast = contrast or inner
        super().__init__(inner, (self.contrast.shape[1], inner.shape[1]))
        self.has_lines = inner.has_lines and self.contrast.has_lines
        self.pass_cost += self.contrast.pass_cost

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        A, H = self.inner, self.contrast
        with self.one_call():
            if H is A:
                both = A.full_pass(np.zeros((0, A.shape[1])), A.images(np.vstack([x, y])))[1]
                return both[: len(x)], both[len(x) :]
            hy, htax = H.full_pass(y, A.images(x))
            return htax, A.full_pass(x[:0], hy)[1] if len(y) else x[:0]

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        """All in one pass over H."""
        if len(indices):
            lines = np.vstack([lines for _, lines in self.inner.columns(indices)], dtype=float)
            yield indices, self.contrast.price(lines)

    def price(self, y: Array) -> Array:
        with self.one_call():
            return self.inner.price(self.contrast.images(y))


class TwoParts(View):
    """A, whose products with the columns before `cut` and with the others are returned end to end."""

    def __init__(self, inner: LinearMap, cut: int) -> None:
        super().__init__(inner, inner.shape)
        self.has_lines, self._cut = inner.has_lines, cut

    def _apart(self, values: Array, indices: Indices) -> Array:
        return np.vstack([values * (indices < self._cut), values * (indices >= self._cut)])

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = self.inner.full_pass(self._apart(x, np.arange(self.shape[1])), y)
        return np.hstack(np.split(ax, 2)), aty

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        assert isinstance(x, Sparse)
        ax, aty = self.inner.combine(Sparse(x.indices, self._apart(x.values, x.indices)), y)
        return np.hstack(np.split(ax, 2)), aty
