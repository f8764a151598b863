"""The mean, variance and range of each column, from one pass."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array, plain
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.sources.cache import BlockCache
from mpdist.sources.moments import Moments
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Window, as_slice


@dataclass(frozen=True)
class _BandMoments(Job):
    name = "statistics"
    #: Which band of rows this is.
    band: int
    #: A stack that rides along, cut to the window.
    y: Array

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        values = np.array((found := source.moments(window, plain(self.y), cache))[0])
        rows = range(self.band * len(values), (self.band + 1) * len(values))
        return (
            Patch(Window(rows, self.window.columns), values),
            Patch(Window(range(len(self.y)), self.window.columns), found[1]),
        )


def moments(engine: Engine, y: Array) -> tuple[Moments, Array]:
    """And the stack Aᵀ·y, from the same pass."""
    (m, n), (down, across) = engine.source.shape, engine.source.costs.grain
    axis = ROWS if m // down > n // across else COLUMNS

    def job(index: int, jobs: int, window: Window) -> _BandMoments:
        return _BandMoments(window, index * (axis == ROWS), y[:, as_slice(window.rows)])

    bands, aty = (patch.values for patch in engine.sum_over_bands(axis, job) if patch)
    total, *others = (Moments(*band) for band in bands.reshape(-1, len(Moments._fields), n))
    for other in others:
        total = total.merged(other)
    return total, aty
