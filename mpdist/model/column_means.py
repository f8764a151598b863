"""The means of the columns that a fit uses, which stand in for what new data lacks."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Indices, Vector
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.operator import Operator
from mpdist.sources.cache import BlockCache
from mpdist.sources.packed.source import PackedSource
from mpdist.sources.source import Source, split_columns
from mpdist.sources.windows import Window


@dataclass(frozen=True)
class _ImputedMeans(Job):
    """What a missing call stands for, in those of some columns that lie in the window."""

    name = "statistics"
    columns: Indices

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        first, stop = np.searchsorted(self.columns, [window.columns.start, window.columns.stop])
        fills = np.zeros((1, len(self.columns)))
        if window.rows.start == 0 and first < stop:
            block, own, _ = source.within_block(window, cache)
            assert isinstance(block, PackedSource)
            indices = self.columns[first:stop] - window.columns.start + own.columns.start
            fills[0, first:stop] = block.tally(indices)[1]
        return (Patch(Window(range(1), range(len(self.columns))), fills),)


def column_means(operator: Operator, columns: Indices, weights: Vector | None) -> Vector:
    """They are read only if the run has not found them already.

    Those of genotypes are the values that their missing calls had, whatever the weights.
    """
    means = np.zeros(len(columns))
    for block, here, _ in split_columns(operator.engine.source.column_blocks, columns):
        means[here] = _of_block(operator, block.source, columns[here], weights)
    return means


def _of_block(
    operator: Operator, source: Source, columns: Indices, weights: Vector | None
) -> Vector:
    m = operator.shape[0]
    if source.form == "packed":
        (patch,) = operator.engine.sum_over_tiles(lambda window: _ImputedMeans(window, columns))
        assert patch is not None
        return np.ravel(patch.values)
    if (moments := operator.known_moments(weights)) is not None:
        return moments.mean[columns]
    shares = np.full(m, 1 / m) if weights is None else weights / weights.sum()
    read = operator.stored_columns if source.is_sparse else operator.columns
    return np.concatenate([lines @ shares for _, lines in read(columns)])
