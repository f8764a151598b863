"""The matrix as one run sees it: products, combinations of lines, and a meter on both."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector, wide
from mpdist.cluster.jobs import Sample
from mpdist.errors import StoreWarning
from mpdist.matrix import survey
from mpdist.matrix.line_cache import LineCache
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.pricing import Harvest, Scorer
from mpdist.matrix.sketch import Sketch
from mpdist.sources.base import COLUMNS, ROWS, Axis, Window, cut
from mpdist.sources.blocked import BlockSource
from mpdist.sources.dense import kernel_dtype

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


class Usage(NamedTuple):
    """What a run has spent and learned. Random draws depend on `calls`, so this is their state."""

    entries: int
    calls: int
    #: Whether a whole pass has shown every entry to be finite.
    checked: bool
    column_norms: Vector | None


class Operator:
    """A·diag(factors). With the inverse weights as factors, a weighted ℓ1 norm becomes a plain one."""

    def __init__(
        self,
        matrix: Matrix,
        permit: Callable[[float], None] | None = None,
        factors: Vector | None = None,
    ) -> None:
        self._factors = factors
        self.engine = matrix._engine
        self.shape = matrix.shape
        self._source = self.engine.source
        self._meter = Meter(permit) if permit else Meter()
        self._caches: dict[Axis, LineCache] = {}
        self._checked = False
        self._column_norms: Vector | None = None
        self._sketch: Sketch | None = None

    def usage(self) -> Usage:
        return Usage(self._meter.entries, self._meter.calls, self._checked, self._column_norms)

    def restore(self, usage: Usage) -> None:
        self._meter.entries, self._meter.calls, self._checked, self._column_norms = usage

    def take_sketches(self, sketches: Sequence[Sketch]) -> None:
        """Have the next whole pass fill in the sketch of this matrix, if that is still empty."""
        own = (sketch for sketch in sketches if sketch.matrix._engine is self.engine)
        self._sketch = next((sketch for sketch in own if sketch.values is None), None)

    def finish_sketch(self) -> None:
        """For a run that will make no pass over the matrix itself."""
        if self._sketch:
            self._sketched(self._sketch.matrix.rmatvec(self._sketch.probe)[None])

    def _sketching(self, y: Array) -> Array:
        return np.vstack([y, self._sketch.probe]) if self._sketch else y

    def _sketched(self, aty: Array) -> Array:
        if self._sketch is None:
            return aty
        self._sketch.values, self._sketch = aty[-1].copy(), None
        return aty[:-1]

    def on(self, matrix: Matrix) -> "Operator":
        """An operator for a copy of the matrix, on the same meter."""
        other = Operator(matrix, factors=self._factors)
        other._meter = self._meter
        return other

    @property
    def passes(self) -> float:
        return self._meter.entries / math.prod(self.shape)

    @property
    def calls(self) -> int:
        return self._meter.calls

    @property
    def capacity(self) -> int:
        """The bytes of matrix data that the driver may hold."""
        return self.engine.capacity

    @property
    def pass_cost(self) -> float:
        return self._source.pass_cost

    @property
    def has_lines(self) -> bool:
        first = np.zeros(1, np.int64)
        return self._source.line_cost(COLUMNS, first) < math.inf

    def _scaled(self, stack: Array, columns: Indices | slice = slice(None)) -> Array:
        return stack if self._factors is None else stack * self._factors[columns]

    def spend(self, entries: int) -> None:
        self._meter.permit((self._meter.entries + entries) / math.prod(self.shape))
        self._meter.entries += entries

    def _spend_pass(self) -> None:
        self.spend(math.prod(self.shape))
        self._meter.calls += 1
        self._checked = True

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
        self._spend_pass()
        ax, aty = self.engine.products(self._scaled(x), self._sketching(y))
        return ax, self._scaled(self._sketched(aty))

    @property
    def column_norms(self) -> Vector:
        """Estimates, good to a small factor, from one pass with a few random vectors."""
        if self._column_norms is None:
            (m, n), rng = self.shape, np.random.default_rng(0)
            products = self.sweep(np.zeros((0, n)), rng.standard_normal((8, m)))[1]
            self._column_norms = np.linalg.norm(products, axis=0) / math.sqrt(8)
        return self._column_norms

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        """These columns, one a row. They come in small batches, unless each would cost a pass."""
        size = max(1, _BATCH_BYTES // (self.shape[0] * self._source.dtype.itemsize))
        if self._source.line_split(COLUMNS) == "windows":
            size = max(size, len(indices))
        for batch in (indices[start : start + size] for start in range(0, len(indices), size)):
            self.spend(self._source.line_entries(COLUMNS, batch))
            lines = self.engine.lines(Sample(batch[:0]), Sample(batch))[COLUMNS]
            yield batch, self._scaled(lines.T, batch).T

    def price(
        self, y: Array, scorer: Scorer, count: int
    ) -> tuple[Array, tuple[Indices, Array] | None]:
        """The stack Aᵀ·y. Where columns are dear, also the best `count` of them, and their numbers."""
        rows, (m, n) = np.flatnonzero(y.any(axis=0)), self.shape
        if self._checked and not np.iscomplexobj(y) and self.line_cost(rows[:0], rows) < 0.5:
            return self.combine(Sparse(rows[:0], y[:, :0]), Sparse(rows, y[:, rows]))[1], None
        source = self._source
        if isinstance(source, BlockSource) and source.line_split(COLUMNS) == "windows":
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
            factors = None if self._factors is None else self._factors[cut(window.columns)]
            return Harvest(window, self._sketching(y), scorer, factors, places)

        self._spend_pass()
        aty, lines, numbers = (piece.values for piece in self.engine.over_columns(job) if piece)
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
        return self._source.line_cost(COLUMNS, columns) + self._source.line_cost(ROWS, rows)

    def combine(self, x: Sparse, y: Sparse) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y, from the lines that they need."""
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
        self._meter.calls += 1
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
            entries += self._source.line_entries(axis, sample.indices)
            samples.append(sample)
        self.spend(entries)
        results = self.engine.lines(*samples)
        for axis, (indices, values) in wanted.items():
            if cache := self._caches.get(axis):
                cache.combine(indices, results[axis], values, sums[axis])
            else:
                sums[axis] += results[axis]
