"""The matrix as one run sees it: products, combinations of lines, and a meter on both."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.cluster.jobs import Sample
from mpdist.matrix.line_cache import LineCache
from mpdist.matrix.matrix import Matrix
from mpdist.sources.base import COLUMNS, ROWS, Axis

#: The most bytes of lines that are fetched at once.
_BATCH_BYTES = 64 << 20


class Sparse(NamedTuple):
    """A stack of vectors that are zero outside the increasing `indices`."""

    indices: Indices
    values: Array


class Operator:
    """Counts what a run reads, and asks `permit` first, with the passes that it would come to."""

    def __init__(self, matrix: Matrix, permit: Callable[[float], None] = lambda passes: None):
        self._engine = matrix._engine
        self._source = self._engine.source
        self._permit = permit
        self._caches: dict[Axis, LineCache] = {}
        self._entries = 0
        self.shape = matrix.shape
        #: Evaluations of the pair (A·x, Aᵀ·y), exact or sampled.
        self.calls = 0

    @property
    def passes(self) -> float:
        return self._entries / math.prod(self.shape)

    def _spend(self, entries: int) -> None:
        self._permit((self._entries + entries) / math.prod(self.shape))
        self._entries += entries

    def sweep(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y from a whole pass, which also proves every entry finite."""
        self._spend(math.prod(self.shape))
        self.calls += 1
        return self._engine.products(x, y)

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """A·x and Aᵀ·y. Sparse vectors need only their lines, where those cost less than a pass."""
        columns, rows = np.flatnonzero(x != 0), np.flatnonzero(y != 0)
        if self.line_cost(columns, rows) < 1:
            ax, aty = self.combine(Sparse(columns, x[None, columns]), Sparse(rows, y[None, rows]))
        else:
            ax, aty = self.sweep(x[None], y[None])
        return ax[0], aty[0]

    def line_cost(self, columns: Indices, rows: Indices) -> float:
        """Roughly the time that these lines take, as a fraction of a pass."""
        return self._source.line_cost(COLUMNS, columns) + self._source.line_cost(ROWS, rows)

    def combine(self, x: Sparse, y: Sparse) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y, from the lines that they need."""
        wanted = {ROWS: y, COLUMNS: x}
        sums = [np.zeros((len(v.values), self.shape[1 - axis])) for axis, v in wanted.items()]
        batch = [self._batch(axis, len(v.indices)) for axis, v in wanted.items()]
        for turn in range(max(-(-len(v.indices) // batch[axis]) for axis, v in wanted.items())):
            parts = [slice(turn * size, (turn + 1) * size) for size in batch]
            rows, columns = (
                Sparse(v.indices[parts[axis]], v.values[:, parts[axis]])
                for axis, v in wanted.items()
            )
            self._add_lines({ROWS: rows, COLUMNS: columns}, sums)
        self.calls += 1
        return sums[COLUMNS], sums[ROWS]

    def _batch(self, axis: Axis, count: int) -> int:
        """How many lines to take at a time."""
        source = self._source
        if source.combines(axis) or count == 0:
            return max(1, count)
        length = self.shape[1 - axis]
        if axis not in self._caches:
            size = self._engine.capacity // 8
            self._caches[axis] = LineCache(self.shape[axis], length, source.dtype, size)
        fetchable = max(1, _BATCH_BYTES // (length * source.dtype.itemsize))
        return min(self._caches[axis].capacity, fetchable)

    def _add_lines(self, wanted: dict[Axis, Sparse], sums: list[Array]) -> None:
        samples, entries = [], 0
        for axis, (indices, values) in wanted.items():
            cache = self._caches.get(axis)
            sample = Sample(cache.missing(indices)) if cache else Sample(indices, values)
            # A cached line counts too, just as a cached block counts in a pass.
            entries += (len(indices) - len(sample.indices)) * self.shape[1 - axis]
            entries += self._source.line_entries(axis, sample.indices)
            samples.append(sample)
        self._spend(entries)
        results = self._engine.lines(*samples)
        for axis, (indices, values) in wanted.items():
            if cache := self._caches.get(axis):
                cache.combine(indices, results[axis], values, sums[axis])
            else:
                sums[axis] += results[axis]
