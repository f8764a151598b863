"""The matrix as one run sees it: products, combinations of lines, and a meter on both."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.cluster.jobs import Sample
from mpdist.errors import StoreWarning
from mpdist.matrix import survey
from mpdist.matrix.line_cache import LineCache
from mpdist.matrix.matrix import Matrix
from mpdist.sources.base import COLUMNS, ROWS, Axis

#: The most bytes of lines that are fetched at once.
_BATCH_BYTES = 64 << 20


class Sparse(NamedTuple):
    """A stack of vectors that are zero outside the increasing `indices`."""

    indices: Indices
    values: Array


@dataclass
class Meter:
    #: Called before each read, with the passes that the run would come to. It may raise.
    permit: Callable[[float], None] = lambda passes: None
    entries: int = 0
    #: Evaluations of the pair (A·x, Aᵀ·y), exact or sampled.
    calls: int = 0


class Operator:
    def __init__(self, matrix: Matrix, permit: Callable[[float], None] | None = None) -> None:
        self.engine = matrix._engine
        self.shape = matrix.shape
        self._source = self.engine.source
        self._meter = Meter(permit) if permit else Meter()
        self._caches: dict[Axis, LineCache] = {}

    def on(self, matrix: Matrix) -> "Operator":
        """An operator for a copy of the matrix, on the same meter."""
        other = Operator(matrix)
        other._meter = self._meter
        return other

    @property
    def passes(self) -> float:
        return self._meter.entries / math.prod(self.shape)

    @property
    def calls(self) -> int:
        return self._meter.calls

    def spend(self, entries: int) -> None:
        self._meter.permit((self._meter.entries + entries) / math.prod(self.shape))
        self._meter.entries += entries

    def sample_cost(self, k: int) -> float:
        """Roughly the time of k rows and k columns, as a fraction of a pass. ∞ if there are none."""
        rows, columns = survey.spread(self._source, k)
        return self.line_cost(columns, rows)

    def warn_if_slow(self, k: int | None) -> None:
        """If the chunks do not suit samples of k lines, or passes if k is None."""
        if advice := survey.slow_layout(self._source, k):
            warnings.warn(advice, StoreWarning, stacklevel=4)

    def sweep(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y from a whole pass, which also proves every entry finite."""
        self.spend(math.prod(self.shape))
        self._meter.calls += 1
        return self.engine.products(x, y)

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
        self._meter.calls += 1
        return sums[COLUMNS], sums[ROWS]

    def _batch(self, axis: Axis, count: int) -> int:
        """How many lines to take at a time."""
        source = self._source
        if source.combines(axis) or count == 0:
            return max(1, count)
        length = self.shape[1 - axis]
        if axis not in self._caches:
            size = self.engine.capacity // 8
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
        self.spend(entries)
        results = self.engine.lines(*samples)
        for axis, (indices, values) in wanted.items():
            if cache := self._caches.get(axis):
                cache.combine(indices, results[axis], values, sums[axis])
            else:
                sums[axis] += results[axis]
