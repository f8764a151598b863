"""A pass that prices dual points, and keeps the best columns as they go by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector, plain, wide
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.sources import dense
from mpdist.sources.blocked import BlockSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, Window, aligned_spans, as_slice


class Priced(NamedTuple):
    #: The stack Aᵀ·y.
    products: Array
    #: Columns that were kept on the way: their increasing numbers, and their entries, one a row.
    kept: tuple[Indices, Array] | None = None


@dataclass(frozen=True)
class Scorer:
    """How much a column is wanted: its largest |aᵀy|/‖y‖₂ over the y whose floor it exceeds."""

    sizes: Vector
    floors: Vector
    held: Indices
    one_sided: bool
    #: What each column is multiplied by before it is scored.
    factors: Vector | None = None

    @staticmethod
    def of(stack: Array, floors: Vector, held: Indices, one_sided: bool) -> "Scorer":
        sizes = np.linalg.norm(stack, axis=1)
        return Scorer(np.where(sizes, sizes, 1), floors, held, one_sided)

    def scaled(self, factors: Vector | None) -> "Scorer":
        return replace(self, factors=factors)

    def __call__(self, products: Array, first: int) -> Vector:
        """The scores of the columns from `first` on, given their part of the stack Aᵀy."""
        if self.factors is not None:
            products = products * self.factors[first : first + products.shape[1]]
        scores = np.zeros(products.shape[1])
        for own, floor, size in zip(products, self.floors, self.sizes, strict=True):
            prices = own if self.one_sided else np.abs(own)
            over = np.flatnonzero(prices > floor)
            scores[over] = np.maximum(scores[over], prices[over] / size)
        held = self.held - first
        scores[held[(held >= 0) & (held < len(scores))]] = 0
        return scores


class Joint(NamedTuple):
    """The highest score of those for the parts of a stack, among those that want any column."""

    scorers: Sequence[tuple[Scorer, bool]]

    def __call__(self, products: Array, first: int) -> Vector:
        """Further vectors of the stack only ride along."""
        scores, start = np.zeros(products.shape[1]), 0
        for scorer, counts in self.scorers:
            own, start = products[start : start + len(scorer.sizes)], start + len(scorer.sizes)
            scores = np.maximum(scores, scorer(own, first)) if counts else scores
        return scores


@dataclass(frozen=True)
class _PriceAndKeep(Job):
    """Aᵀy on some bands of rows of a window, and its `len(places)` best columns with their numbers.

    It holds one strip of chunks from top to bottom, which is when the strip's scores become known.
    """

    name = "pass"
    y: Array
    scorer: Joint
    places: range
    bands: Sequence[range]

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        assert isinstance(source, BlockSource)
        width, count, y = len(window.columns), len(self.places), plain(self.y)
        m = y.shape[1]
        aty = np.zeros((len(y), width), np.result_type(y, source.dtype))
        nothing, kind = np.zeros((0, 0), aty.dtype), dense.kernel_dtype(source.dtype)
        best = np.zeros((count, m), kind)
        numbers = np.zeros(count, np.int64)
        scores = np.zeros(count)
        with cache.making_room((source.block_shape[1] + count) * m * kind.itemsize):
            for strip in aligned_spans(window.columns, source.block_shape[1]):
                here, blocks = as_slice(strip, window.columns.start), []
                for rows, place in placed(self.bands):
                    for part, block in source.blocks(Window(rows, strip), cache):
                        at = as_slice(part.rows, rows.start - place.start)
                        dense.multiply(block, nothing, y[:, at], nothing, aty[:, here])
                        blocks.append((at, block))
                own = self.scorer(aty[:, here], strip.start)
                rivals = np.concatenate([scores, np.nan_to_num(own)])
                winners = np.argsort(-rivals, kind="stable")[:count]
                new = np.sort(winners[winners >= count]) - count
                free = np.setdiff1d(np.arange(count), winners)
                for at, block in blocks:
                    best[free, at] = block[:, new].T
                numbers[free], scores[free] = strip.start + new + 1, rivals[count + new]
        # Numbers count from 1, so that an empty place is 0.
        return (
            Patch(Window(range(len(y)), window.columns), aty),
            Patch(Window(self.places, range(m)), best),
            Patch(Window(self.places, range(1)), numbers[:, None]),
        )


def placed(bands: Sequence[range]) -> list[tuple[range, range]]:
    """Each band, and where its rows stand among those of all."""
    stops = accumulate(map(len, bands))
    return [(band, range(stop - len(band), stop)) for band, stop in zip(bands, stops, strict=True)]


def keepable(engine: Engine, y: Array) -> int:
    """Where columns would cost a pass of their own: how many a thread can hold beside a strip."""
    source = engine.source
    if not isinstance(source, BlockSource) or source.costs.line_split(COLUMNS) != "windows":
        return 0
    if wide(source.dtype) != y.dtype:
        return 0  # It would price the two parts of y apart, and could not rank.
    size = y.shape[1] * dense.kernel_dtype(source.dtype).itemsize
    return int(max(0, engine.thread_memory() // size - source.block_shape[1]))


def price_and_keep(
    engine: Engine, y: Array, scorer: Joint, count: int, bands: Sequence[range]
) -> Priced:
    """y is over the rows of these bands."""

    def job(index: int, jobs: int, window: Window) -> _PriceAndKeep:
        # Twice a fair share, as the best columns are not spread evenly.
        share = min(count, 8 + 2 * count // jobs)
        places = range(index * share, (index + 1) * share)[: len(window.columns)]
        return _PriceAndKeep(window, y, scorer, places, bands)

    aty, lines, numbers = (patch.values for patch in engine.sum_over_bands(COLUMNS, job) if patch)
    order = np.argsort(numbers[:, 0])[np.count_nonzero(numbers == 0) :]
    return Priced(aty, (numbers[order, 0] - 1, lines[order]))
