"""A pass that prices dual points, and keeps the best columns as they go by."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array, Indices, Vector, plain
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.sources import dense
from mpdist.sources.blocked import BlockSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import Window, aligned_spans, as_slice


@dataclass(frozen=True)
class Scorer:
    """How much a column is wanted: its largest |aᵀy|/‖y‖₂ over the y whose floor it exceeds."""

    sizes: Vector
    floors: Vector
    held: Indices
    one_sided: bool

    @staticmethod
    def of(stack: Array, floors: Vector, held: Indices, one_sided: bool) -> "Scorer":
        sizes = np.linalg.norm(stack, axis=1)
        return Scorer(np.where(sizes, sizes, 1), floors, held, one_sided)

    def __call__(self, products: Array, first: int) -> Vector:
        """The scores of the columns from `first` on, given their part of the stack Aᵀy."""
        prices = products if self.one_sided else np.abs(products)
        scores: Vector = ((prices > self.floors[:, None]) * prices / self.sizes[:, None]).max(
            axis=0
        )
        held = self.held - first
        scores[held[(held >= 0) & (held < len(scores))]] = 0
        return np.maximum(scores, 0)


@dataclass(frozen=True)
class Harvest(Job):
    """Aᵀy on a window of whole columns, and its `len(places)` best columns with their numbers.

    It holds one band of chunks from top to bottom, which is when the band's scores become known.
    """

    name = "pass"
    y: Array
    scorer: Scorer
    #: The factors of the window's columns, if the problem has weights.
    factors: Vector | None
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
                scaled = aty[:priced, here] * (1 if self.factors is None else self.factors[here])
                rivals = np.concatenate([scores, np.nan_to_num(self.scorer(scaled, band.start))])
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
