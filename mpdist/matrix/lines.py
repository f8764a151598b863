"""Reading some rows and columns of a matrix, in batches and on the meter."""

from collections.abc import Iterator

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._samples import Sparse
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Sample
from mpdist.matrix.line_cache import LineCache
from mpdist.matrix.meter import Meter
from mpdist.sources.source import Source, split_columns
from mpdist.sources.windows import COLUMNS, ROWS, Axis

#: The most bytes of lines that are fetched at once.
_BATCH_BYTES = 64 << 20
#: A sample of more than a batch is not brought to the driver, if it is this share of all lines.
_CACHED_SHARE = 1 / 32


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
        """These increasing columns in batches, each of which lies in one block."""
        for block, here, _ in split_columns(self._source.column_blocks, indices):
            yield from self._batches(block.source, indices[here], stored)

    def _batches(
        self, block: Source, indices: Indices, stored: bool
    ) -> Iterator[tuple[Indices, Array]]:
        size = self._fetchable(COLUMNS)
        if stored and block.form == "packed":
            size = max(1, _BATCH_BYTES // (8 * block.stored_length))
        if block.costs.line_split(COLUMNS) == "windows":
            size = max(size, len(indices))
        for batch in (indices[start : start + size] for start in range(0, len(indices), size)):
            self._meter.spend(self._source.costs.line_entries(COLUMNS, batch))
            yield batch, self._engine.lines(Sample(batch[:0]), Sample(batch, None, stored))[COLUMNS]

    def combine(self, x: Sparse, y: Sparse) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y."""
        wanted = {ROWS: y, COLUMNS: x}
        sums = [np.zeros((len(v.values), self._shape[1 - axis])) for axis, v in wanted.items()]
        caches = [self._cache(axis, len(v.indices)) for axis, v in wanted.items()]
        batch = [
            min(cache.capacity, self._fetchable(axis)) if cache else max(1, len(v.indices))
            for cache, (axis, v) in zip(caches, wanted.items(), strict=True)
        ]
        for turn in range(max(-(-len(v.indices) // batch[axis]) for axis, v in wanted.items())):
            parts = [slice(turn * size, (turn + 1) * size) for size in batch]
            rows, columns = (
                Sparse(v.indices[parts[axis]], v.values[:, parts[axis]])
                for axis, v in wanted.items()
            )
            self._add({ROWS: rows, COLUMNS: columns}, caches, sums)
        return sums[COLUMNS], sums[ROWS]

    def _fetchable(self, axis: Axis) -> int:
        return max(1, _BATCH_BYTES // (self._shape[1 - axis] * self._source.dtype.itemsize))

    def _cache(self, axis: Axis, count: int) -> LineCache | None:
        """None, if so many lines are better summed where they are read."""
        if self._source.combines(axis) or count == 0:
            return None
        lines, length = self._shape[axis], self._shape[1 - axis]
        if axis not in self._caches:
            size = self._engine.capacity // 8
            self._caches[axis] = LineCache(lines, length, self._source.dtype, size)
        cache, most = self._caches[axis], max(self._fetchable(axis), _CACHED_SHARE * lines)
        apart = self._source.costs.line_split(axis) == "lines"
        return None if apart and count > min(cache.capacity, most) else cache

    def _add(
        self, wanted: dict[Axis, Sparse], caches: list[LineCache | None], sums: list[Array]
    ) -> None:
        samples, entries = [], 0
        for axis, (indices, values) in wanted.items():
            cache = caches[axis]
            sample = Sample(cache.missing(indices)) if cache else Sample(indices, values)
            # A cached line counts too, just as a cached block counts in a pass.
            entries += (len(indices) - len(sample.indices)) * self._shape[1 - axis]
            entries += self._source.costs.line_entries(axis, sample.indices)
            samples.append(sample)
        self._meter.spend(entries)
        results = self._engine.lines(*samples)
        for axis, (indices, values) in wanted.items():
            if cache := caches[axis]:
                cache.combine(indices, results[axis], values, sums[axis])
            else:
                sums[axis] += results[axis]
