"""Maps that are made of matrices, and are never formed."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist._samples import Sparse, Thin
from mpdist.matrix.linear_map import LinearMap, Usage
from mpdist.matrix.operator import Operator
from mpdist.matrix.pricing import Scorer


class View(LinearMap):
    def __init__(self, inner: Operator, shape: tuple[int, int]) -> None:
        super().__init__(shape, inner.meter, inner.capacity, inner.pass_cost)
        self.inner = inner

    def usage(self) -> Usage:
        return super().usage()._replace(checked=self.inner.usage().checked)

    def restore(self, usage: Usage) -> None:
        super().restore(usage)
        self.inner.restore(usage._replace(column_norms=None))

    def sample_cost(self, k: int) -> float:
        return self.inner.sample_cost(k)

    def warn_if_slow(self, k: int | None) -> None:
        self.inner.warn_if_slow(k)

    @contextmanager
    def one_call(self) -> Iterator[None]:
        calls = self.meter.calls
        yield
        self.meter.calls = calls + 1


class Repeated(View):
    """[f₁·A, f₂·A], for an x that is the sum of two parts."""

    def __init__(self, inner: Operator, factors: Vector) -> None:
        super().__init__(inner, (inner.shape[0], len(factors)))
        self._factors = factors

    def sweep(self, x: Array, y: Array) -> tuple[Array, Array]:
        summed = (x * self._factors).reshape(len(x), 2, self.inner.shape[1]).sum(axis=1)
        ax, aty = self.inner.sweep(summed, y)
        return ax, np.tile(aty, 2) * self._factors


class Normal(View):
    """HᵀA, where H is A itself unless a contrast is given."""

    def __init__(self, inner: Operator, contrast: Operator | None) -> None:
        self.contrast = contrast or inner
        super().__init__(inner, (self.contrast.shape[1], inner.shape[1]))
        self.has_lines = inner.has_lines and self.contrast.has_lines
        self.pass_cost += self.contrast.pass_cost
        #: Hᵀb, which the problems of a sweep share.
        self.target: Vector | None = None

    def sweep(self, x: Array, y: Array) -> tuple[Array, Array]:
        A, H = self.inner, self.contrast
        with self.one_call():
            if H is A:
                both = A.sweep(np.zeros((0, A.shape[1])), A.images(np.vstack([x, y])))[1]
                return both[: len(x)], both[len(x) :]
            hy, htax = H.sweep(y, A.images(x))
            return htax, A.sweep(x[:0], hy)[1] if len(y) else x[:0]

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        """All in one pass over H."""
        if len(indices):
            lines = np.vstack([lines for _, lines in self.inner.columns(indices)], dtype=float)
            yield indices, self.contrast.price(lines, None, 0)[0]

    def price(self, y: Array, scorer: Scorer | None, count: int) -> tuple[Array, None]:
        with self.one_call():
            return self.inner.price(self.contrast.images(y), None, 0)[0], None


class TwoParts(View):
    """A, whose products with the columns before `cut` and with the others are returned end to end."""

    def __init__(self, inner: Operator, cut: int) -> None:
        super().__init__(inner, inner.shape)
        self.has_lines, self._cut = inner.has_lines, cut

    def _apart(self, values: Array, indices: Indices) -> Array:
        return np.vstack([values * (indices < self._cut), values * (indices >= self._cut)])

    def sweep(self, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = self.inner.sweep(self._apart(x, np.arange(self.shape[1])), y)
        return np.hstack(np.split(ax, 2)), aty

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        assert isinstance(x, Sparse)
        ax, aty = self.inner.combine(Sparse(x.indices, self._apart(x.values, x.indices)), y)
        return np.hstack(np.split(ax, 2)), aty
