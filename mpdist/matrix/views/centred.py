"""A matrix less the mean of each column."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpdist._arrays import Array, Indices, Vector, wide
from mpdist._samples import Thin, by_entries
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.views.base import View


def centred(stack: Array) -> Array:
    """Each vector less its mean. A second time removes what the rounding of a large mean leaves."""
    stack = np.ascontiguousarray(stack, wide(stack.dtype))
    once = stack - stack.mean(axis=-1, keepdims=True)
    return np.asarray(once - once.mean(axis=-1, keepdims=True))


class Centred(View):
    """P·A, where P centres a vector. So no pass is spent on the means, unless rows are sampled."""

    def __init__(self, inner: LinearMap) -> None:
        super().__init__(inner, inner.shape)
        self.has_lines = inner.has_lines

    @cached_property
    def _means(self) -> Vector:
        calls = self.meter.calls
        means = self.inner.adjoint(np.full(self.shape[0], 1 / self.shape[0]))
        self.meter.calls = calls
        return means

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = self.inner.full_pass(x, centred(y))
        return centred(ax), aty

    def images(self, x: Array) -> Array:
        return centred(self.inner.images(x))

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        ax, aty = self.inner.combine(x, y)
        sums = by_entries(y).values.sum(axis=1)
        return centred(ax), aty - np.outer(sums, self._means) if sums.any() else aty

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        return ((batch, centred(lines)) for batch, lines in self.inner.columns(indices))

    def price(self, y: Array) -> Array:
        return self.inner.price(centred(y))
