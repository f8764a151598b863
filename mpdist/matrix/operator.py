"""The matrix as one run sees it. Each request takes a pass or some lines, whichever costs less."""

import math
import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist._samples import Factored, Sparse, Thin
from mpdist.errors import StoreWarning
from mpdist.matrix import pricing, read_costs, statistics
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.lines import LineReader
from mpdist.matrix.matrix import Matrix, engine_of
from mpdist.matrix.meter import Meter
from mpdist.matrix.pricing import Priced, Scorer
from mpdist.matrix.sketch import Sketch
from mpdist.sources.moments import Moments

_NONE: Indices = np.zeros(0, np.int64)


class Operator(LinearMap):
    def __init__(self, matrix: Matrix, meter: Meter | None = None) -> None:
        self._matrix, self.engine = matrix, engine_of(matrix)
        self._source, meter = self.engine.source, meter or Meter(math.prod(matrix.shape))
        super().__init__(matrix.shape, meter, self.engine.capacity, self._source.costs.pass_cost)
        self._lines = LineReader(self.engine, meter)
        self.has_lines = self._lines.cost(np.zeros(1, np.int64), _NONE) < math.inf
        self.is_even = self._source.is_even

    @cached_property
    def moments(self) -> Moments:
        self.meter.spend(math.prod(self.shape))
        return statistics.moments(self.engine)

    @property
    def _sketch(self) -> Sketch | None:
        return next((s for s in self.meter.sketches if s.matrix is self._matrix), None)

    def finish_sketch(self) -> None:
        if sketch := self._sketch:
            sketch.finish()

    def spend_pass(self) -> None:
        self.meter.spend(math.prod(self.shape))
        self.meter.calls += 1
        self._checked = True

    def sample_cost(self, k: int) -> float:
        rows, columns = read_costs.typical_sample(self.shape, k)
        return self._lines.cost(columns, rows)

    def warn_if_slow(self, k: int | None) -> None:
        if advice := read_costs.slow_layout(self._source, k):
            warnings.warn(advice, StoreWarning, stacklevel=4)

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        self.spend_pass()
        sketch = self._sketch
        ax, aty = self.engine.products(x, sketch.riding_on(y) if sketch else y)
        return ax, sketch.taken_from(aty) if sketch else aty

    def images(self, x: Array) -> Array:
        if not len(used := np.flatnonzero(x.any(axis=0))):
            return np.zeros((len(x), self.shape[0]))
        if np.iscomplexobj(x) or self._lines.cost(used, _NONE) >= 1:
            return super().images(x)
        return self.combine(Sparse(used, x[:, used]), Sparse(_NONE, np.zeros((0, 0))))[0]

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        columns, rows = np.flatnonzero(x != 0), np.flatnonzero(y != 0)
        if np.iscomplexobj(x) or self._lines.cost(columns, rows) >= 1:
            return super().products(x, y)
        ax, aty = self.combine(Sparse(columns, x[None, columns]), Sparse(rows, y[None, rows]))
        return ax[0], aty[0]

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        return self._lines.columns(indices)

    def price(self, y: Array, scorer: Scorer | None, count: int) -> Priced:
        rows = np.flatnonzero(y.any(axis=0))
        if self._checked and not np.iscomplexobj(y) and self._lines.cost(_NONE, rows) < 0.5:
            return Priced(self.combine(Sparse(_NONE, y[:, :0]), Sparse(rows, y[:, rows]))[1])
        if not (scorer and pricing.can_keep_columns(self.engine, y, count)):
            return super().price(y, scorer, count)
        self.spend_pass()
        sketch = self._sketch
        stack = sketch.riding_on(y) if sketch else y
        aty, kept = pricing.price_and_keep(self.engine, stack, scorer, count)
        return Priced(sketch.taken_from(aty) if sketch else aty, kept)

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        assert isinstance(y, Sparse)
        if isinstance(x, Factored):
            return self._low_rank(x), self.combine(Sparse(_NONE, np.zeros((0, 0))), y)[1]
        sums = self._lines.combine(x, y)
        self.meter.calls += 1
        return sums

    def _low_rank(self, x: Factored) -> Array:
        if quick := self._source.factored(x):
            self.meter.spend(quick[1])
            return quick[0]
        self.meter.spend(math.prod(self.shape))
        return self.engine.products(x.whole(), np.zeros((0, self.shape[0])))[0]
