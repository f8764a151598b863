"""A pass that prices dual points, and keeps the best columns as they go by."""

from dataclasses import dataclass, replace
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

    def scaled(self, factors: Vector) -> "Scorer":
        return replace(self, factors=factors if self.factors is None else factors * self.factors)

    def __call__(self, products: Array, first: int) -> Vector:
        """The scores of the columns from `first` on, given their part of the stack Aᵀy."""
        if self.factors is not None:
            products = products * self.factors[first : first + products.shape[1]]
        prices = products if self.one_sided else np.abs(products)
        scores: Vector = ((prices > self.floors[:, None]) * prices / self.sizes[:, None]).max(
            axis=0
        )
        held = self.held - first
        scores[held[(held >= 0) & (held < len(scores))]] = 0
        return np.maximum(scores, 0)


@dataclass(frozen=True)
class _PriceAndKeep(Job):
    """Aᵀy on a window of whole columns, and its `len(places)` best columns with their numbers.

    It holds one band of chunks from top to bottom, which is when the band's scores become known.
    """

    name = "pass"
    y: Array
    scorer: Scorer
    places: range

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        assert isinstance(source, BlockSource)
        (m, width), count, y = window.shape, len(self.places), plain(self.y)
        aty = np.zeros((len(y), width), np.result_type(y, source.dtype))
        nothing, kind = np.zeros((0, 0), aty.dtype), dense.kernel_dtype(source.dtype)
        best = np.zeros((count, m), kind)
        numbers = np.zeros(count, np.int64)
        scores = np.zeros(count)
        priced = len(self.scorer.sizes)  # Further vectors only ride along.
        with cache.making_room((source.block_shape[1] + count) * m * kind.itemsize):
            for band in aligned_spans(window.columns, source.block_shape[1]):
                here, blocks = as_slice(band, window.columns.start), []
                for part, block in source.blocks(Window(window.rows, band), cache):
                    dense.multiply(block, nothing, y[:, as_slice(part.rows)], nothing, aty[:, here])
                    blocks.append((as_slice(part.rows), block))
                own = self.scorer(aty[:priced, here], band.start)
                rivals = np.concatenate([scores, np.nan_to_num(own)])
                winners = np.argsort(-rivals, kind="stable")[:count]
                new = np.sort(winners[winners >= count]) - count
                free = np.setdiff1d(np.arange(count), winners)
                for rows, block in blocks:
                    best[free, rows] = block[:, new].T
                numbers[free], scores[free] = band.start + new + 1, rivals[count + new]
        # Numbers count from 1, so that an empty place is 0.
        return (
            Patch(Window(range(len(y)), window.columns), aty),
            Patch(Window(self.places, window.rows), best),
            Patch(Window(self.places, range(1)), numbers[:, None]),
        )


def can_keep_columns(engine: Engine, y: Array, count: int) -> bool:
    """Whether columns would cost a pass of their own, and a thread can hold a band of them."""
    source = engine.source
    if not isinstance(source, BlockSource) or source.costs.line_split(COLUMNS) != "windows":
        return False
    itemsize = dense.kernel_dtype(source.dtype).itemsize
    band = (source.block_shape[1] + count) * source.shape[0] * itemsize
    # A real matrix would price the two parts of a complex y apart, and could not rank them.
    return band <= engine.thread_memory() and wide(source.dtype) == y.dtype


def price_and_keep(engine: Engine, y: Array, scorer: Scorer, count: int) -> Priced:
    def job(index: int, jobs: int, window: Window) -> _PriceAndKeep:
        # Twice a fair share, as the best columns are not spread evenly.
        share = min(count, 8 + 2 * count // jobs)
        places = range(index * share, (index + 1) * share)[: len(window.columns)]
        return _PriceAndKeep(window, y, scorer, places)

    aty, lines, numbers = (patch.values for patch in engine.sum_over_bands(COLUMNS, job) if patch)
    order = np.argsort(numbers[:, 0])[np.count_nonzero(numbers == 0) :]
    return Priced(aty, (numbers[order, 0] - 1, lines[order]))
