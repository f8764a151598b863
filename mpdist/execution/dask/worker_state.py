"""What runs on a Dask worker.

A worker keeps sources and blocks between tasks, but only as a cache. A task that finds its source
gone says so, and the driver sends it again: no worker is irreplaceable.
"""

import asyncio
import pickle
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import TypeAlias

from distributed import Worker

from mpdist import _clock
from mpdist.errors import InputError, StoreError
from mpdist.execution import budget, reduction
from mpdist.execution.dask import checks, internals
from mpdist.execution.dask.membership import STALLED, UNEMPLOYED, WorkerResources
from mpdist.execution.jobs import Job, SourceMissingError
from mpdist.execution.reduction import JobResult
from mpdist.sources import blocked
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.windows import Window
from mpdist.storage import file_systems
from mpdist.storage.location import Location


@dataclass(frozen=True)
class Done:
    result: JobResult
    #: How long the jobs ran, by the number of their assignment.
    seconds: dict[int, float]
    #: How much of all that went to reading.
    reading: float
    #: For how long a worker was compiling meanwhile.
    compiling: float = 0.0


#: Expected failures travel as values, so that Dask logs no traceback for them.
Outcome: TypeAlias = Done | InputError | StoreError | SourceMissingError


@dataclass(frozen=True)
class Registration:
    """What the driver sends a worker, so that it can do jobs on a matrix."""

    matrix_id: str
    client: str
    driver_host: str
    memory: int | None
    disk: int
    #: The pickled source, or None for a matrix in the driver's memory.
    source: bytes | None
    #: The libraries that the driver has needed, and the protocols of the source's places.
    modules: tuple[str, ...]
    protocols: tuple[str, ...]


@dataclass
class _Held:
    client: str
    cache: BlockCache
    #: None for a matrix in the driver's memory, whose parts are in the cache.
    source: Source | None


_HELD: dict[str, _Held] = {}
#: The threads that are doing jobs, and when one last was.
_BUSY: set[int] = set()
_last_job = time.monotonic()


def _unemployed() -> float:
    return 0.0 if _BUSY else time.monotonic() - _last_job


async def register(
    registration: Registration, workers: Mapping[str, WorkerResources], dask_worker: Worker
) -> tuple[checks.WorkerReport, int]:
    """Take on a matrix. Returns the report for the checks, and the bytes that are free for it.

    All is imported here on the event loop, where Dask imports what the user's own tasks need. Two
    threads that first import a package at once can leave each other with half of it.
    """
    for module in registration.modules:
        with suppress(ImportError):  # Then it is missed where it is needed, with the remedy.
            import_module(module)
    for protocol in ("file", *registration.protocols):
        file_systems.import_for(protocol)
    source = pickle.loads(registration.source) if registration.source else None
    threads, limit = workers[dask_worker.address]
    capacity = budget.cache_capacity(
        min(filter(None, (registration.memory, limit)), default=budget.default_memory())
    )
    cache = BlockCache(capacity, registration.disk, dask_worker.local_directory, threads)
    _HELD.setdefault(registration.matrix_id, _Held(registration.client, cache, source))
    internals.serve(dask_worker, _answer)
    internals.guard_profiler(dask_worker)
    dask_worker.metrics[STALLED] = lambda worker: blocked.longest_wait()
    dask_worker.metrics[UNEMPLOYED] = lambda worker: _unemployed()
    report = await asyncio.to_thread(checks.report, source, registration.driver_host)
    return report, max(0, capacity - cache.held())


def _answer(request: bytes) -> Callable[[], bytes]:
    arguments = pickle.loads(request)
    return lambda: pickle.dumps(run(*arguments), pickle.HIGHEST_PROTOCOL)


async def sees(file: Location) -> bool:
    file_systems.import_for(file.protocol)
    return await asyncio.to_thread(file.info) is not None


def hold_part(matrix_id: str, window: Window, part: InMemorySource) -> None:
    if held := _HELD.get(matrix_id):
        # The part itself is a view of a network buffer, and may not even be aligned.
        held.cache.offer(window, part.copy(), part.size(part.whole))


def retain(matrix_id: str, windows: Mapping[str, Sequence[Window]], dask_worker: Worker) -> None:
    """Drop the blocks that a new partition gives to other workers."""
    if (
        (held := _HELD.get(matrix_id))
        and held.source
        and isinstance(costs := held.source.costs, blocked.BlockCosts)
    ):
        own = windows[dask_worker.address]
        held.cache.retain({block for window in own for block in window.blocks(costs.block_shape)})


def unpin(matrix_id: str, owner: str) -> None:
    if held := _HELD.get(matrix_id):
        held.cache.unpin(lambda key: key[0] == owner)


def run(matrix_id: str, number: int, work: Sequence[Job]) -> Outcome:
    """The sum of the jobs' results on this matrix."""
    global _last_job
    _BUSY.add(thread := threading.get_ident())
    try:
        return _run(matrix_id, number, work)
    finally:
        _last_job = time.monotonic()
        _BUSY.remove(thread)


def _run(matrix_id: str, number: int, work: Sequence[Job]) -> Outcome:
    if (held := _HELD.get(matrix_id)) is None:
        return SourceMissingError()
    start, read, results = time.perf_counter(), _clock.reading_seconds(), []
    compiled = _clock.compiling_seconds()
    for job in work:
        if matrix_id not in _HELD or (source := held.source or held.cache.get(job.window)) is None:
            return SourceMissingError()
        try:
            results.append(job.run(source, held.cache, alone=held.source is None))
        except (InputError, StoreError) as error:
            return error
    return Done(
        reduction.add(results),
        {number: time.perf_counter() - start},
        _clock.reading_seconds() - read,
        _clock.compiling_seconds() - compiled,
    )


def add(*outcomes: Outcome) -> Outcome:
    """The sum of the outcomes, or the first failure among them."""
    done = []
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            return outcome
        done.append(outcome)
    seconds = {number: time for part in done for number, time in part.seconds.items()}
    reading, compiling = sum(part.reading for part in done), max(part.compiling for part in done)
    return Done(reduction.add([part.result for part in done]), seconds, reading, compiling)


def forget(matrix_id: str) -> None:
    if held := _HELD.pop(matrix_id, None):
        held.cache.clear()


def forget_client(client: str) -> None:
    for matrix_id in [key for key, held in list(_HELD.items()) if held.client == client]:
        forget(matrix_id)
