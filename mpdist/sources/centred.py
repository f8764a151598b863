"""Another source, less the mean of each column."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs, LineSplit
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Axis, Window, as_slice


@dataclass(frozen=True, kw_only=True)
class _CentredCosts(Costs):
    inner: Costs

    def line_split(self, axis: Axis) -> LineSplit:
        return self.inner.line_split(axis)

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        return self.inner.line_entries(axis, indices)

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        return self.inner.line_cost(axis, indices)


@dataclass(frozen=True, eq=False, kw_only=True)
class _CentredIdentity(SourceIdentity):
    inner: SourceIdentity

    def stamp(self) -> str:
        return self.inner.stamp()


class CentredSource(Source):
    def __init__(self, source: Source, moments: Moments) -> None:
        self._source, self._means = source, moments.mean
        # Rounding would leave noise in a constant column.
        self._varies = moments.high > moments.low
        self.shape, self.dtype = source.shape, np.dtype(np.float64)
        costs, identity = source.costs, source.identity
        self.costs = _CentredCosts(
            costs.shape,
            medium=costs.medium,
            chunks=costs.chunks,
            grain=costs.grain,
            caches_blocks=costs.caches_blocks,
            inner=costs,
        )
        self.identity = _CentredIdentity(
            f"centred {identity.kind}",
            identity.location,
            portable=identity.portable,
            inner=identity,
        )

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        means, varies = (
            self._means[as_slice(window.columns)],
            self._varies[as_slice(window.columns)],
        )
        ax, aty = self._source.product(window, x := x * varies, y, cache)
        return ax - (x @ means)[:, None], (aty - np.outer(y.sum(axis=1), means)) * varies

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        pick = (None, as_slice(span)) if axis == ROWS else (indices, None)
        lines = self._source.lines(axis, indices, span, cache)
        return np.asarray((lines - self._means[pick]) * self._varies[pick])
