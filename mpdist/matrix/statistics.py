"""The mean, variance and range of each column, from one pass."""

from dataclasses import dataclass

import numpy as np

from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.sources.cache import BlockCache
from mpdist.sources.moments import Moments
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Window


@dataclass(frozen=True)
class _BandMoments(Job):
    name = "statistics"
    #: Which band of rows this is.
    band: int

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        values = np.array(source.moments(window, cache))
        rows = range(self.band * len(values), (self.band + 1) * len(values))
        return (Patch(Window(rows, self.window.columns), values),)


def moments(engine: Engine) -> Moments:
    (m, n), (down, across) = engine.source.shape, engine.source.costs.grain
    axis = ROWS if m // down > n // across else COLUMNS
    patch = engine.sum_over_bands(
        axis, lambda i, count, window: _BandMoments(window, i * (axis == ROWS))
    )[0]
    assert patch is not None
    total, *others = (Moments(*band) for band in patch.values.reshape(-1, len(Moments._fields), n))
    for other in others:
        total = total.merged(other)
    return total
