"""A few bands of rows, spread evenly over a matrix whose layout makes them cheap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mpdist._arrays import Array, Indices, plain
from mpdist.execution import partition
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix import pricing
from mpdist.matrix.operator import Operator
from mpdist.matrix.pricing import Joint, Priced, Scorer
from mpdist.sources.blocked import streamed
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Window, as_slice

#: A sample has so many bands, unless chunks are higher than that leaves them.
_BANDS = 8
#: Rows that take more than this many times their share of a pass are not sampled.
_SLOWEST = 8
#: So many bytes come from a bucket in the time of a few dozen round trips.
_QUICKLY_READ = 1 << 30


@dataclass(frozen=True)
class _BandProducts(Job):
    """On the window's columns. Several bands are read at once."""

    name = "sample"
    #: Each with its part of the stack.
    bands: Sequence[tuple[range, Array]]

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        def product(band: tuple[range, Array]) -> Array:
            return source.band_product(Window(band[0], window.columns), plain(band[1]), cache)

        parts = streamed(self.bands, product, _BANDS, len(self.bands) > 1)
        aty = reduce(np.add, (own for _, own in parts))
        return (Patch(Window(range(len(aty)), window.columns), aty),)


@dataclass(frozen=True)
class _BandColumns(Job):
    name = "sample"
    indices: Indices
    #: Where the band's rows, and these columns, stand in the answer.
    place: Window

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        return (Patch(self.place, source.stored_columns(plain(self.indices), window.rows, cache)),)


def _stays_cached(engine: Engine) -> bool:
    size = math.prod(engine.source.shape) * engine.source.dtype.itemsize
    return size <= min(_QUICKLY_READ, engine.thread_memory() * engine.thread_count() // 2)


class RowSample:
    def __init__(self, operator: Operator, bands: list[range]) -> None:
        self._operator, self._engine, self._bands = operator, operator.engine, bands
        self.rows: Indices = np.concatenate([np.arange(band.start, band.stop) for band in bands])
        #: What one reading of it counts for, in passes.
        self.share = len(self.rows) / operator.shape[0]

    @staticmethod
    def of(operator: Operator, count: int) -> "RowSample | None":
        """Of at least so many rows."""
        (m, n), costs = operator.shape, operator.engine.source.costs
        if operator.engine.source.is_sparse and operator.engine.source.resident_columns() is None:
            return None  # A few rows say little of a sparse column.
        if operator.engine.source.form == "packed":
            return None  # Its columns are held whole, and a pass costs little more than rows do.
        if len(operator.engine.source.column_blocks) > 1:
            return None  # The blocks of a stack have no common form in which to hold a sample.
        if costs.medium == "network" and _stays_cached(operator.engine):
            return None  # Round trips would take longer than the one pass that reads the bucket.
        if (grain := operator.engine.band_grain(ROWS)) >= m or count > m:
            return None
        if costs.line_split(ROWS) == "lines":
            grain = 1
        height = grain * math.ceil(count / (_BANDS * grain))
        number, places = math.ceil(count / height), m // height
        # One in the middle of each of so many equal parts.
        starts = sorted({(2 * i + 1) * places // (2 * number) * height for i in range(number)})
        sample = RowSample(operator, [range(start, min(start + height, m)) for start in starts])
        is_quick = costs.line_cost(ROWS, sample.rows) <= _SLOWEST * sample.share
        reads_little = costs.line_entries(ROWS, sample.rows) <= 2 * len(sample.rows) * n
        return sample if is_quick and reads_little else None

    def price(self, y: Array, scorer: Scorer, count: int) -> Priced:
        """The stack Aᵀ·y on these rows. Where columns are costly, also the `count` most wanted."""
        engine, (_, n) = self._engine, self._operator.shape
        self._operator.meter.spend(entries := engine.source.costs.line_entries(ROWS, self.rows))
        if pricing.keepable(engine, y) >= count:
            return pricing.price_and_keep(engine, y, Joint([(scorer, True)]), count, self._bands)
        whole_rows = engine.source.costs.line_split(ROWS) == "lines"
        grain = n if whole_rows else engine.source.costs.grain[COLUMNS]

        def jobs(threads: int) -> list[Job]:
            spans = partition.spans(n, grain, -(-threads // len(self._bands)))
            bands = [(band, y[:, as_slice(own)]) for band, own in pricing.placed(self._bands)]
            count = threads if engine.source.costs.medium == "network" else len(bands)
            groups = [bands[as_slice(own)] for own in partition.spans(len(bands), 1, count)]
            return [
                _BandProducts(Window(range(own[0][0].start, own[-1][0].stop), span), own)
                for own in groups
                for span in spans
            ]

        (patch,) = engine.sum_over(jobs, entries)
        assert patch is not None
        return Priced(patch.values)

    def columns(self, indices: Indices) -> Array:
        """Their stored entries on these rows, one column a row."""
        operator, costs = self._operator, self._engine.source.costs
        if costs.line_split(COLUMNS) == "lines":  # They come whole or not at all.
            return np.vstack([own[:, self.rows] for _, own in operator.stored_columns(indices)])
        operator.meter.spend(entries := int(costs.line_entries(COLUMNS, indices) * self.share))

        def jobs(threads: int) -> list[Job]:
            every = range(operator.shape[1])
            return [
                _BandColumns(Window(band, every), indices[as_slice(some)], Window(some, own))
                for band, own in pricing.placed(self._bands)
                for some in partition.spans(len(indices), 1, threads // len(self._bands) or 1)
            ]

        (patch,) = self._engine.sum_over(jobs, entries)
        assert patch is not None
        return patch.values
