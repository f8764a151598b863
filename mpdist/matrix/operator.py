"""The matrix as one run sees it. Each request takes a pass or some lines, whichever costs less."""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import xxhash

from mpdist._arrays import Array, Indices, Vector, plain
from mpdist._samples import Factored, Sparse, Thin
from mpdist.errors import StoreWarning
from mpdist.matrix import pricing, read_costs, sparse_columns, statistics, tall
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.lines import LineReader
from mpdist.matrix.matrix import Matrix, engine_of
from mpdist.matrix.meter import Meter, Permit
from mpdist.matrix.pricing import Joint, Priced
from mpdist.matrix.sketch import Sketch
from mpdist.matrix.tall import Fitted, Gram
from mpdist.sources.moments import Moments
from mpdist.sources.source import split_columns
from mpdist.sources.windows import COLUMNS

_NONE: Indices = np.zeros(0, np.int64)


def _key(vector: Array | None) -> int:
    return 0 if vector is None else xxhash.xxh3_128_intdigest(plain(vector).data)


#: Lines are read from storage each time, which takes so many times as long as cached blocks do.
_UNCACHED = 3


class Operator(LinearMap):
    def __init__(self, matrix: Matrix, meter: Meter | None = None) -> None:
        self._matrix, self.engine = matrix, engine_of(matrix)
        self._source, meter = self.engine.source, meter or Meter(math.prod(matrix.shape))
        super().__init__(matrix.shape, meter, self.engine.capacity, self._source.costs.pass_cost)
        self._lines = LineReader(self.engine, meter)
        self.has_lines = self._lines.cost(np.zeros(1, np.int64), _NONE) < math.inf
        self.is_even = self._source.is_even
        #: The moments of the columns under each weighting of the rows that has been asked for.
        self._moments: dict[int, Moments] = {}
        self._grams: dict[tuple[int, int], Gram] = {}
        self._lines_kept: tuple[Indices, Array] = _NONE, np.zeros((0, self.shape[0]))
        #: The Aᵀ·y that are known before the first pass of a method, and then the sketch.
        self._foreseen: dict[int, Vector] = {}
        self._foreseen_sketch = np.zeros(0)

    @property
    def moments(self) -> Moments:
        return self.survey(np.zeros((0, self.shape[0])), [None])[0]

    def known_moments(self, weights: Vector | None) -> Moments | None:
        """Those under this weighting of the rows, if they take no pass."""
        return self._moments.get(_key(weights), self.engine.moments if weights is None else None)

    def survey(self, y: Array, weightings: Sequence[Vector | None]) -> list[Moments]:
        """Those of the columns. If they take a pass, the stack Aᵀ·y rides on it, for later."""
        if self.engine.moments:
            self._moments.setdefault(_key(None), self.engine.moments)
        if lacking := {_key(own): own for own in weightings if _key(own) not in self._moments}:
            self.meter.spend(math.prod(self.shape))
            weighted = [own for own in lacking.values() if own is not None]
            found, aty = statistics.moments(self.engine, self._with_probe(y), weighted)
            for own, moments in zip([None, *weighted], found, strict=True):
                self._keep(own, moments)
            self._note(y, aty)
        return [self._moments[_key(own)] for own in weightings]

    def foresee(self, y: Array) -> None:
        """A pass on this stack, unless it is known, whose products the next requests may use."""
        if not self.knows(y):
            self.meter.spend(math.prod(self.shape))
            self._note(
                y, self.engine.products(np.zeros((0, self.shape[1])), self._with_probe(y))[1]
            )

    def _with_probe(self, y: Array) -> Array:
        """The run may yet get a folder, whose sketch must come from its first pass."""
        return Sketch(self._matrix).riding_on(y) if len(y) else y

    def _note(self, y: Array, aty: Array) -> None:
        if len(y):
            self._foreseen, self._foreseen_sketch = (
                dict(zip(map(_key, y), aty[:-1], strict=True)),
                aty[-1:],
            )

    def _keep(self, weights: Vector | None, moments: Moments) -> None:
        moments = self._moments.setdefault(_key(weights), moments)
        identity = self._source.identity
        if weights is None and not (identity.borrowed or identity.opaque):
            self.engine.moments = moments

    @property
    def has_grams(self) -> bool:
        return bool(self._grams)

    def grams(self, wanted: Sequence[Fitted]) -> list[Gram]:
        """They take a pass together the first time, on which the moments ride."""
        keys = [(_key(vector), _key(weights)) for vector, weights in wanted]
        if lacking := {k: own for k, own in zip(keys, wanted, strict=True) if k not in self._grams}:
            self.spend_pass()
            for key, gram in zip(
                lacking, tall.grams(self.engine, [*lacking.values()]), strict=True
            ):
                self._grams[key] = gram
                self._keep(lacking[key].weights, gram.moments)
        return [self._grams[key] for key in keys]

    def kept_columns(self, indices: Indices) -> Array:
        """A few, in float64, one a row. Problems that ask for the same share the reading."""
        if not np.array_equal(self._lines_kept[0], indices):
            lines = [np.zeros((0, self.shape[0])), *(own for _, own in self.columns(indices))]
            self._lines_kept = indices, np.concatenate(lines)
        return self._lines_kept[1]

    @property
    def _sketch(self) -> Sketch | None:
        return next((s for s in self.meter.sketches if s.matrix is self._matrix), None)

    def finish_sketch(self) -> None:
        if sketch := self._sketch:
            sketch.finish()

    def spend_pass(self) -> None:
        self.meter.spend(math.prod(self.shape))
        self.meter.calls += 1
        self._checked, self._foreseen = True, {}

    def share_cost(self, share: float) -> float:
        rng = np.random.default_rng(0)
        rows, columns = (np.flatnonzero(rng.random(size) < share) for size in self.shape)
        return self._lines.cost(columns, rows) * (_UNCACHED if self.engine.caches_all() else 1)

    def sample_cost(self, k: int) -> float:
        rows, columns = read_costs.typical_sample(self.shape, k)
        return self._lines.cost(columns, rows)

    def warn_if_slow(self, k: int | None) -> None:
        if advice := read_costs.slow_layout(self._source, k):
            warnings.warn(advice, StoreWarning, stacklevel=4)

    def knows(self, y: Array) -> bool:
        """Whether the stack Aᵀ·y takes no reading."""
        return bool(self._foreseen) and len(y) > 0 and all(_key(own) in self._foreseen for own in y)

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        if not len(x) and self.knows(y):
            self.meter.calls, self._checked = self.meter.calls + 1, True
            if sketch := self._sketch:
                sketch.taken_from(self._foreseen_sketch)
            return np.zeros((0, self.shape[0])), np.array([self._foreseen[_key(own)] for own in y])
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
        """These increasing columns in batches, each in the form of its block."""
        blocks = self._source.column_blocks
        for block, here, own in split_columns(blocks, indices):
            source = block.source
            if source.column_sizes is None and not (source.is_sparse and len(blocks) > 1):
                yield from self._lines.columns(indices[here], stored=True)
            else:
                self.meter.spend(source.costs.line_entries(COLUMNS, own))
                yield indices[here], sparse_columns.read(self.engine, block, own)

    def _by_rows(self, y: Array, share: float) -> Indices | None:
        """The rows of y, if they cost less than this share of a pass. But only a pass finds a NaN."""
        if not self._checked or np.iscomplexobj(y):
            return None
        rows = np.flatnonzero(y.any(axis=0))
        return rows if len(rows) < self.shape[0] and self._lines.cost(_NONE, rows) < share else None

    def price(self, y: Array) -> Array:
        if self.knows(y) or (rows := self._by_rows(y, 1.0)) is None:
            return super().price(y)
        return self.combine(Sparse(_NONE, y[:, :0]), Sparse(rows, y[:, rows]))[1]

    def price_and_keep(self, y: Array, scorer: Joint, count: int) -> Priced:
        """If it takes a pass, also the `count` columns that the scorer wants most."""
        if self.knows(y) or self._by_rows(y, 0.5) is not None:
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


class Sharing:
    """A permit under which all problems get the same operator, and so share its passes."""

    def __init__(self, matrix: Matrix, permit: Permit) -> None:
        self.operator = Operator(matrix, Meter(math.prod(matrix.shape), permit))

    def __call__(self, passes: float) -> None:
        self.operator.meter.permit(passes)


def operator_under(permit: Permit, matrix: Matrix) -> Operator:
    return (permit if isinstance(permit, Sharing) else Sharing(matrix, permit)).operator
