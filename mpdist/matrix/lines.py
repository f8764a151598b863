"""Reading some rows and columns of a matrix, in batches and on the meter."""

from collections.abc import Iterator

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._samples import Sparse
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Sample
from mpdist.matrix.line_cache import LineCache
from mpdist.matrix.meter import Meter
from mpdist.sources.windows import COLUMNS, ROWS, Axis

#: The most bytes of lines that are fetched at once.
_BATCH_BYTES = 64 << 20


class LineReader:
    def __init__(self, engine: Engine, meter: Meter) -> None:
        self._engine, self._source, self._meter = engine, engine.source, meter
        self._shape = engine.source.shape
        self._caches: dict[Axis, LineCache] = {}

    def cost(self, columns: Indices, rows: Indices) -> float:
        """Roughly the time that these lines take, as a fraction of a pass."""
        return self._source.costs.line_cost(COLUMNS, columns) + self._source.costs.line_cost(
            ROWS, rows
        )

    def columns(self, indices: Indices, *, stored: bool = False) -> Iterator[tuple[Indices, Array]]:
        size = self._fetchable(COLUMNS)
        if stored and self._source.form == "packed":
            size = max(1, _BATCH_BYTES // (8 * self._source.stored_length))
        if self._source.costs.line_split(COLUMNS) == "windows":
            size = max(size, len(indices))
        for batch in (indices[start : start + size] for start in range(0, len(indices), size)):
            self._meter.spend(self._source.costs.line_entries(COLUMNS, batch))
            yield batch, self._engine.lines(Sample(batch[:0]), Sample(batch, None, stored))[COLUMNS]

    def combine(self, x: Sparse, y: Sparse) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y."""
        wanted = {ROWS: y, COLUMNS: x}
        sums = [np.zeros((len(v.values), self._shape[1 - axis])) for axis, v in wanted.items()]
        batch = [self._batch(axis, len(v.indices)) for axis, v in wanted.items()]
        for turn in range(max(-(-len(v.indices) // batch[axis]) for axis, v in wanted.items())):
            parts = [slice(turn * size, (turn + 1) * size) for size in batch]
            rows, columns = (
                Sparse(v.indices[parts[axis]], v.values[:, parts[axis]])
                for axis, v in wanted.items()
            )
            self._add({ROWS: rows, COLUMNS: columns}, sums)
        return sums[COLUMNS], sums[ROWS]

    def _fetchable(self, axis: Axis) -> int:
        return max(1, _BATCH_BYTES // (self._shape[1 - axis] * self._source.dtype.itemsize))

    def _batch(self, axis: Axis, count: int) -> int:
        """How many lines to take at a time."""
        if self._source.combines(axis) or count == 0:
            return max(1, count)
        if axis not in self._caches:
            lines, length, size = self._shape[axis], self._shape[1 - axis], self._engine.capacity
            self._caches[axis] = LineCache(lines, length, self._source.dtype, size // 8)
        return min(self._caches[axis].capacity, self._fetchable(axis))

    def _add(self, wanted: dict[Axis, Sparse], sums: list[Array]) -> None:
        samples, entries = [], 0
        for axis, (indices, values) in wanted.items():
            cache = self._caches.get(axis)
            sample = Sample(cache.missing(indices)) if cache else Sample(indices, values)
            # A cached line counts too, just as a cached block counts in a pass.
            entries += (len(indices) - len(sample.indices)) * self._shape[1 - axis]
            entries += self._source.costs.line_entries(axis, sample.indices)
            samples.append(sample)
        self._meter.spend(entries)
        results = self._engine.lines(*samples)
        for axis, (indices, values) in wanted.items():
            if cache := self._caches.get(axis):
                cache.combine(indices, results[axis], values, sums[axis])
            else:
                sums[axis] += results[axis]
