"""The mean, variance and range of each column, from one pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpdist._arrays import Array, Vector, plain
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
    #: The weightings of its rows.
    weights: Array

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        found = source.moments(window, plain(self.y), plain(self.weights), cache)
        values = np.concatenate(found[0])
        rows = range(self.band * len(values), (self.band + 1) * len(values))
        return (
            Patch(Window(rows, self.window.columns), values),
            Patch(Window(range(len(self.y)), self.window.columns), found[1]),
        )


def moments(engine: Engine, y: Array, weightings: Sequence[Vector]) -> tuple[list[Moments], Array]:
    """The plain ones, and then those under each weighting of the rows; and the stack Aᵀ·y."""
    (m, n), (down, across) = engine.source.shape, engine.source.costs.grain
    axis = ROWS if m // down > n // across else COLUMNS
    weights = np.reshape(weightings, (-1, m))

    def job(index: int, jobs: int, window: Window) -> _BandMoments:
        own = as_slice(window.rows)
        return _BandMoments(window, index * (axis == ROWS), y[:, own], weights[:, own])

    bands, aty = (patch.values for patch in engine.sum_over_bands(axis, job) if patch)
    shape = -1, len(Moments._fields), 1 + len(weights), n
    total, *others = (Moments(*band) for band in bands.reshape(shape))
    for other in others:
        total = total.merged(other)
    return [Moments(*own) for own in zip(*total, strict=True)], aty


def deviations(columns: Array, rows: Vector | None, dtype: np.dtype[Any]) -> Vector:
    """Those by which `standardize` scales these columns, one a row, which were stored in this type."""
    weights = np.zeros((0, columns.shape[1])) if rows is None else rows[None]
    return np.asarray(Moments.of(columns.T, weights).deviations(dtype)[-1])
