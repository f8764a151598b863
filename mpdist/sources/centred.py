"""Another source, less the mean of each column."""

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.sources.base import LineSplit, Source
from mpdist.sources.cache import BlockCache
from mpdist.sources.moments import Moments
from mpdist.sources.windows import ROWS, Axis, Window, as_slice


class CentredSource(Source):
    def __init__(self, source: Source, moments: Moments) -> None:
        self._source, self._means = source, moments.mean
        # Rounding would leave noise in a constant column.
        self._varies = moments.high > moments.low
        self.kind, self.dtype = f"centred {source.kind}", np.dtype(np.float64)
        for name in "shape", "grain", "chunks", "location", "portable", "caches_blocks":
            setattr(self, name, getattr(source, name))

    def stamp(self) -> str:
        return self._source.stamp()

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

    def line_split(self, axis: Axis) -> LineSplit:
        return self._source.line_split(axis)

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        return self._source.line_entries(axis, indices)

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        return self._source.line_cost(axis, indices)
