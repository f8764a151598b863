"""The means of the columns that a fit uses, which stand in for what new data lacks."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Indices, Vector
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.operator import Operator
from mpdist.sources.cache import BlockCache
from mpdist.sources.packed.source import PackedSource
from mpdist.sources.source import Source
from mpdist.sources.windows import Window


@dataclass(frozen=True)
class _ImputedMeans(Job):
    """What a missing call stands for, in those of some columns that lie in the window."""

    name = "statistics"
    columns: Indices

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        assert isinstance(source, PackedSource)
        first, stop = np.searchsorted(self.columns, [window.columns.start, window.columns.stop])
        fills = np.zeros((1, len(self.columns)))
        if window.rows.start == 0:
            fills[0, first:stop] = source.tally(self.columns[first:stop])[1]
        return (Patch(Window(range(1), range(len(self.columns))), fills),)


def column_means(operator: Operator, columns: Indices, weights: Vector | None) -> Vector:
    """They are read only if the run has not found them already.

    Those of genotypes are the values that their missing calls had, whatever the weights.
    """
    source, m = operator.engine.source, operator.shape[0]
    if not len(columns):
        return np.zeros(0)
    if source.form == "packed":
        (patch,) = operator.engine.sum_over_tiles(lambda window: _ImputedMeans(window, columns))
        assert patch is not None
        return np.ravel(patch.values)
    if (moments := operator.known_moments(weights)) is not None:
        return moments.mean[columns]
    shares = np.full(m, 1 / m) if weights is None else weights / weights.sum()
    read = operator.stored_columns if source.is_sparse else operator.columns
    return np.concatenate([lines @ shares for _, lines in read(columns)])
