"""What runs on a Dask worker, and the one thing that runs on the scheduler.

A worker keeps sources and blocks between tasks, but only as a cache. A task that finds its source
gone says so, and the driver sends it again: no worker is irreplaceable.
"""

import asyncio
import pickle
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from distributed import Scheduler, Worker

from mpdist import _clock
from mpdist.errors import InputError, StoreError
from mpdist.execution import budget, reduction
from mpdist.execution.dask import checks
from mpdist.execution.dask.membership import STALLED
from mpdist.execution.jobs import Job, SourceMissingError
from mpdist.execution.reduction import JobResult
from mpdist.sources import blocked
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.windows import Window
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


@dataclass
class _Held:
    client: str
    cache: BlockCache
    #: None for a matrix in the driver's memory, whose parts are in the cache.
    source: Source | None


_HELD: dict[str, _Held] = {}
#: On the scheduler, the clients that are being watched.
_WATCHED: set[str] = set()


async def register(
    registration: Registration, dask_worker: Worker
) -> tuple[checks.WorkerReport, int]:
    """Take on a matrix. Returns the report for the checks, and the bytes that are free for it."""

    async def mpdist_run(request: bytes) -> bytes:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(dask_worker.executor, _answer, request)

    def prepare() -> tuple[checks.WorkerReport, int]:
        limits = filter(None, (registration.memory, dask_worker.memory_manager.memory_limit))
        capacity = budget.cache_capacity(min(limits, default=budget.default_memory()))
        source = pickle.loads(registration.source) if registration.source else None
        cache = BlockCache(capacity, registration.disk, dask_worker.local_directory)
        _HELD.setdefault(registration.matrix_id, _Held(registration.client, cache, source))
        report = checks.report(source, registration.driver_host)
        return report, max(0, capacity - cache.held())

    dask_worker.handlers["mpdist_run"] = mpdist_run
    dask_worker.metrics[STALLED] = lambda worker: blocked.longest_wait()
    return await asyncio.to_thread(prepare)


def _answer(request: bytes) -> bytes:
    return pickle.dumps(run(*pickle.loads(request)), pickle.HIGHEST_PROTOCOL)


async def sees(file: Location) -> bool:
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


async def watch_client(client: str, dask_scheduler: Scheduler) -> None:
    """Free a driver's matrices when its client is gone. A killed driver cannot ask for that."""
    if client in _WATCHED:
        return
    _WATCHED.add(client)
    while client in dask_scheduler.clients:
        await asyncio.sleep(0.5)
    _WATCHED.discard(client)
    call = {"function": pickle.dumps(forget_client), "args": pickle.dumps((client,))}
    # Not `broadcast`, which logs an error for each worker of a cluster that is just closing.
    calls = [dask_scheduler.rpc(address).run(**call) for address in dask_scheduler.workers]
    await asyncio.gather(*calls, return_exceptions=True)
