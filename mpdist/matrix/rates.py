"""Measuring what each part of a pass costs on a cluster."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpdist import _clock
from mpdist._arrays import Array, wide
from mpdist.execution import partition
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.matrix import Matrix, engine_of
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import Window

#: The part of the matrix that is timed grows until it takes this many seconds.
_LONG_ENOUGH = 0.2
_PAYLOAD = 8 << 20


class Rates(NamedTuple):
    """Seconds for one of each."""

    #: A request through the scheduler and back, and each task in it.
    trip_seconds: float
    task_seconds: float
    #: A byte of the vectors, between the driver and the workers.
    link_seconds: float
    #: An entry, on a core.
    entry_seconds: float
    #: A byte from storage as one thread gets it, computing included, and one request's latency.
    byte_seconds: float = 0.0
    request_seconds: float = 0.0


@dataclass(frozen=True)
class _Echo(Job):
    name = "ping"
    repeatable = False  # So that it goes through the scheduler, as a long pass does.
    payload: Array | None = None

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        return None, None


@dataclass(frozen=True)
class _Timed(Job):
    """The wall and processor seconds of both products on a window, and the seconds of a request."""

    name = "timing"

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        y, x = (np.ones((1, size), wide(source.dtype)) for size in window.shape)
        start = np.array([time.perf_counter(), time.process_time()])
        source.product(window, x, y, BlockCache(0))
        times = np.array([time.perf_counter(), time.process_time()]) - start
        request = _clock.quickest(home.info) if (home := source.identity.location) else 0.0
        return (Patch(Window(range(1), range(3)), np.array([[*times, request]])),)


def measure_rates(matrix: Matrix) -> Rates:
    engine = engine_of(matrix)
    source, threads = engine.source, engine.thread_count()
    first = engine.first_window()

    def echo_seconds(jobs: list[_Echo], tries: int) -> float:
        return _clock.quickest(lambda: engine.run(jobs), tries)

    one, several = (echo_seconds([_Echo(first)] * count, 5) for count in (1, threads))
    task = max(0.0, several - one) / max(1, threads - 1)
    payload = np.random.default_rng(0).random(_PAYLOAD // 8)
    loaded = echo_seconds([_Echo(first, payload)], 3)
    link = max(loaded - one, 1e-4) / _PAYLOAD

    def timed(parts: int) -> tuple[Window, Array]:
        grain = source.costs.grain
        tiles = partition.tiles(first, grain, parts) if engine.pool.movable else [first]
        patch = engine.run([_Timed(tiles[0])])[0]
        assert patch is not None
        return tiles[0], patch.values[0]

    parts = max(1, math.prod(first.shape) >> 20)
    timed(parts)  # Loads the kernel.
    while True:
        window, (wall, processor, request) = timed(parts := max(1, parts // 4))
        if wall >= _LONG_ENOUGH or parts == 1:
            break
    entries = math.prod(window.shape)
    stored = (wall / (entries * source.dtype.itemsize), request) if source.costs.stored else ()
    return Rates(one - task, task, link, min(wall, processor) / entries or wall / entries, *stored)
