"""The matrix as one run sees it. Each request takes a pass or some lines, whichever costs less."""

import math
import warnings
from collections.abc import Iterator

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
from mpdist.matrix.tall import Gram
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
        self._moments: Moments | None = None
        self._gram: Gram | None = None
        #: A stack y, and the Aᵀ·y that is known already, with the sketch as one more row.
        self._ridden: tuple[Array, Array] | None = None

    @property
    def moments(self) -> Moments:
        return self.survey(np.zeros((0, self.shape[0])))

    def survey(self, y: Array) -> Moments:
        """Those of the columns. If they take a pass, the stack Aᵀ·y rides on it, for later."""
        if (found := self._moments or self.engine.moments) is None:
            self.meter.spend(math.prod(self.shape))
            # The run may yet get a folder, whose sketch must come from its first pass.
            stack = Sketch(self._matrix).riding_on(y) if len(y) else y
            found, aty = statistics.moments(self.engine, stack)
            self._ridden = (y, aty) if len(y) else None
        return self._keep(found)

    def _keep(self, moments: Moments) -> Moments:
        self._moments = moments
        if not (self._source.identity.borrowed or self._source.identity.opaque):
            self.engine.moments = moments
        return moments

    @property
    def has_gram(self) -> bool:
        return self._gram is not None

    def gram(self, vector: Vector) -> Gram:
        """It takes a pass the first time, on which the moments ride."""
        if self._gram is None or not np.array_equal(self._gram.vector, vector):
            self.spend_pass()
            self._gram = Gram(self.engine, vector)
            self._keep(self._moments or self._gram.moments)
        return self._gram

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

    def knows(self, y: Array) -> bool:
        """Whether the stack Aᵀ·y takes no reading."""
        return self._ridden is not None and np.array_equal(self._ridden[0], y)

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        if self._ridden and not len(x) and self.knows(y):
            self.meter.calls, self._checked = self.meter.calls + 1, True
            (_, aty), self._ridden = self._ridden, None
            if sketch := self._sketch:
                sketch.taken_from(aty)
            return np.zeros((0, self.shape[0])), aty[:-1]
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

    def stored_columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        return self._lines.columns(indices, stored=True)

    def _by_rows(self, y: Array) -> Indices | None:
        """The rows that y touches, if they are few. But only a whole pass finds a NaN."""
        if not self._checked or np.iscomplexobj(y):
            return None
        rows = np.flatnonzero(y.any(axis=0))
        return rows if len(rows) < self.shape[0] and self._lines.cost(_NONE, rows) < 0.5 else None

    def price(self, y: Array) -> Array:
        if (rows := self._by_rows(y)) is None:
            return super().price(y)
        return self.combine(Sparse(_NONE, y[:, :0]), Sparse(rows, y[:, rows]))[1]

    def price_and_keep(self, y: Array, scorer: Scorer, count: int) -> Priced:
        """If it takes a pass, also the `count` columns that the scorer wants most."""
        if self.knows(y) or self._by_rows(y) is not None:
            return Priced(self.price(y))
        self.spend_pass()
        sketch = self._sketch
        stack = sketch.riding_on(y) if sketch else y
        aty, kept = pricing.price_and_keep(self.engine, stack, scorer, count, [range(y.shape[1])])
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
