"""The matrix as one run sees it: products, combinations of lines, and a meter on both."""

import math
import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpdist._arrays import Array, Indices, Vector, wide
from mpdist._samples import Factored, Sparse, Thin
from mpdist.errors import StoreWarning
from mpdist.execution.jobs import Sample
from mpdist.matrix import read_costs, statistics
from mpdist.matrix.line_cache import LineCache
from mpdist.matrix.linear_map import LinearMap, Meter
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.pricing import Harvest, Scorer
from mpdist.matrix.sketch import Sketch
from mpdist.sources.blocked import BlockSource
from mpdist.sources.dense import kernel_dtype
from mpdist.sources.moments import Moments
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice

#: The most bytes of lines that are fetched at once.
_BATCH_BYTES = 64 << 20


class Operator(LinearMap):
    """A·diag(factors). With the inverse weights as factors, a weighted norm becomes a plain one."""

    def __init__(
        self, matrix: Matrix, meter: Meter | None = None, factors: Vector | None = None
    ) -> None:
        self.engine, self._source = matrix._engine, matrix._engine.source
        meter = meter or Meter(math.prod(matrix.shape), lambda passes: None)
        super().__init__(matrix.shape, meter, self.engine.capacity, self._source.costs.pass_cost)
        self.has_lines = self._source.costs.line_cost(COLUMNS, np.zeros(1, np.int64)) < math.inf
        self.factors = factors
        self._caches: dict[Axis, LineCache] = {}

    def on(self, matrix: Matrix) -> "Operator":
        """An operator for a copy of the matrix, on the same meter."""
        return Operator(matrix, self.meter, self.factors)

    @cached_property
    def moments(self) -> Moments:
        """Of the matrix itself, without the factors."""
        self.meter.spend(math.prod(self.shape))
        return statistics.moments(self.engine)

    @property
    def _sketch(self) -> Sketch | None:
        own = (sketch for sketch in self.meter.sketches if sketch.matrix._engine is self.engine)
        return next((sketch for sketch in own if sketch.values is None), None)

    def finish_sketch(self) -> None:
        """For a run that will make no product with the matrix itself."""
        if sketch := self._sketch:
            sketch.values = sketch.matrix.rmatvec(sketch.probe)

    def _sketching(self, y: Array) -> Array:
        return np.vstack([y, sketch.probe]) if (sketch := self._sketch) else y

    def _sketched(self, aty: Array) -> Array:
        if (sketch := self._sketch) is None:
            return aty
        sketch.values = aty[-1].copy()
        return aty[:-1]

    def _scaled(self, stack: Array, columns: Indices | slice = slice(None)) -> Array:
        return stack if self.factors is None else stack * self.factors[columns]

    def spend_pass(self) -> None:
        self.meter.spend(math.prod(self.shape))
        self.meter.calls += 1
        self._checked = True

    def sample_cost(self, k: int) -> float:
        rows, columns = read_costs.typical_sample(self.shape, k)
        return self.line_cost(columns, rows)

    def warn_if_slow(self, k: int | None) -> None:
        if advice := read_costs.slow_layout(self._source, k):
            warnings.warn(advice, StoreWarning, stacklevel=4)

    def sweep(self, x: Array, y: Array) -> tuple[Array, Array]:
        self.spend_pass()
        ax, aty = self.engine.products(self._scaled(x), self._sketching(y))
        return ax, self._scaled(self._sketched(aty))

    def images(self, x: Array) -> Array:
        """The stack A·x, from the columns that it needs if those cost less than a pass."""
        used, nothing = np.flatnonzero(x.any(axis=0)), np.zeros((0, self.shape[0]))
        if not len(used):
            return np.zeros((len(x), self.shape[0]))
        if np.iscomplexobj(x) or self.line_cost(used, used[:0]) >= 1:
            return self.sweep(x, nothing)[0]
        return self.combine(Sparse(used, x[:, used]), Sparse(used[:0], nothing[:, :0]))[0]

    def apply(self, x: Vector) -> Vector:
        return np.ravel(self.images(x[None]))

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        size = max(1, _BATCH_BYTES // (self.shape[0] * self._source.dtype.itemsize))
        if self._source.costs.line_split(COLUMNS) == "windows":
            size = max(size, len(indices))
        for batch in (indices[start : start + size] for start in range(0, len(indices), size)):
            self.meter.spend(self._source.costs.line_entries(COLUMNS, batch))
            lines = self.engine.lines(Sample(batch[:0]), Sample(batch))[COLUMNS]
            yield batch, self._scaled(lines.T, batch).T

    def price(
        self, y: Array, scorer: Scorer | None, count: int
    ) -> tuple[Array, tuple[Indices, Array] | None]:
        rows, (m, n) = np.flatnonzero(y.any(axis=0)), self.shape
        if self._checked and not np.iscomplexobj(y) and self.line_cost(rows[:0], rows) < 0.5:
            return self.combine(Sparse(rows[:0], y[:, :0]), Sparse(rows, y[:, rows]))[1], None
        source = self._source
        if (
            scorer
            and isinstance(source, BlockSource)
            and source.costs.line_split(COLUMNS) == "windows"
        ):
            band = (source.block_shape[1] + count) * m * kernel_dtype(source.dtype).itemsize
            # A real matrix would price the two parts of a complex y apart, and could not rank them.
            if band <= self.engine.thread_memory() and wide(source.dtype) == y.dtype:
                return self._harvest(y, scorer, count)
        return self.sweep(np.zeros((0, n)), y)[1], None

    def _harvest(self, y: Array, scorer: Scorer, count: int) -> tuple[Array, tuple[Indices, Array]]:
        def job(index: int, jobs: int, window: Window) -> Harvest:
            # Twice a fair share, as the best columns are not spread evenly.
            share = min(count, 8 + 2 * count // jobs)
            places = range(index * share, (index + 1) * share)[: len(window.columns)]
            factors = None if self.factors is None else self.factors[as_slice(window.columns)]
            return Harvest(window, self._sketching(y), scorer, factors, places)

        self.spend_pass()
        aty, lines, numbers = (
            piece.values for piece in self.engine.sum_over_bands(COLUMNS, job) if piece
        )
        order = np.argsort(numbers[:, 0])[np.count_nonzero(numbers == 0) :]
        indices = numbers[order, 0] - 1
        return self._scaled(self._sketched(aty)), (indices, self._scaled(lines[order].T, indices).T)

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """A·x and Aᵀ·y. Sparse vectors need only their lines, where those cost less than a pass."""
        columns, rows = np.flatnonzero(x != 0), np.flatnonzero(y != 0)
        if not np.iscomplexobj(x) and self.line_cost(columns, rows) < 1:
            ax, aty = self.combine(Sparse(columns, x[None, columns]), Sparse(rows, y[None, rows]))
        else:
            ax, aty = self.sweep(x[None], y[None])
        return ax[0], aty[0]

    def line_cost(self, columns: Indices, rows: Indices) -> float:
        """Roughly the time that these lines take, as a fraction of a pass."""
        costs = self._source.costs
        return costs.line_cost(COLUMNS, columns) + costs.line_cost(ROWS, rows)

    def _low_rank(self, x: Factored) -> Array:
        if self.factors is None and (quick := self._source.factored(x)):
            self.meter.spend(quick[1])
            return quick[0]
        self.meter.spend(math.prod(self.shape))
        stack = self._scaled(np.stack([x.dense(row) for row in range(len(x.values))]))
        return self.engine.products(stack, np.zeros((0, self.shape[0])))[0]

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        assert isinstance(y, Sparse)
        if isinstance(x, Factored):
            return self._low_rank(x), self.combine(Sparse(y.indices[:0], np.zeros((0, 0))), y)[1]
        wanted = {ROWS: y, COLUMNS: Sparse(x.indices, self._scaled(x.values, x.indices))}
        sums = [np.zeros((len(v.values), self.shape[1 - axis])) for axis, v in wanted.items()]
        batch = [self._batch(axis, len(v.indices)) for axis, v in wanted.items()]
        for turn in range(max(-(-len(v.indices) // batch[axis]) for axis, v in wanted.items())):
            parts = [slice(turn * size, (turn + 1) * size) for size in batch]
            rows, columns = (
                Sparse(v.indices[parts[axis]], v.values[:, parts[axis]])
                for axis, v in wanted.items()
            )
            self._add_lines({ROWS: rows, COLUMNS: columns}, sums)
        self.meter.calls += 1
        return sums[COLUMNS], self._scaled(sums[ROWS])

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
            entries += self._source.costs.line_entries(axis, sample.indices)
            samples.append(sample)
        self.meter.spend(entries)
        results = self.engine.lines(*samples)
        for axis, (indices, values) in wanted.items():
            if cache := self._caches.get(axis):
                cache.combine(indices, results[axis], values, sums[axis])
            else:
                sums[axis] += results[axis]
