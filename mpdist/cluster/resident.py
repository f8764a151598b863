"""What runs on a Dask worker.

A worker keeps sources and blocks between tasks, but only as a cache. A task that finds its source
gone says so, and the driver sends it again: nothing is pinned, and no worker is irreplaceable.
"""

import asyncio
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from mpdist._arrays import Array
from mpdist.cluster import jobs
from mpdist.cluster.jobs import Job, Partial
from mpdist.errors import InputError, StoreError
from mpdist.sources.base import LocalSource, Source, Window
from mpdist.sources.cache import BlockCache
from mpdist.storage.location import Location


class SourceMissingError(Exception):
    """The worker that got a task does not hold its source."""


#: Expected failures travel as values, so that Dask logs no traceback for them.
Outcome: TypeAlias = Partial | InputError | StoreError | SourceMissingError


@dataclass
class _Held:
    cache: BlockCache
    #: None for a matrix in the driver's memory, whose parts are in the cache.
    source: Source | None = None


_HELD: dict[str, _Held] = {}


def hold_source(token: str, capacity: int, disk: int, pickled: bytes) -> Array | None:
    """Returns a probe of a source that might read something else here than on the driver."""
    from distributed import get_worker

    if token not in _HELD:
        cache = BlockCache(capacity, disk, get_worker().local_directory)
        _HELD[token] = _Held(cache, pickle.loads(pickled))
    source = _HELD[token].source
    return source.probe() if source and source.opaque else None


async def sees(file: Location) -> bool:
    return await asyncio.to_thread(file.info) is not None


def hold_part(token: str, capacity: int, window: Window, part: LocalSource) -> None:
    cache = _HELD.setdefault(token, _Held(BlockCache(capacity))).cache
    # The part itself is a view of a network buffer, and may not even be aligned.
    cache.offer(window, part.copy(), part.size(part.whole))


def run(token: str, work: Sequence[Job]) -> Outcome:
    """The sum of the jobs' results on the matrix `token`."""
    if (held := _HELD.get(token)) is None:
        return SourceMissingError()
    partials = []
    for job in work:
        if (source := held.source or held.cache.get(job.window)) is None:
            return SourceMissingError()
        try:
            partials.append(job.run(source, held.cache, alone=held.source is None))
        except (InputError, StoreError) as error:
            return error
    return jobs.add(partials)


def add(*outcomes: Outcome) -> Outcome:
    """The sum of the outcomes, or the first failure among them."""
    partials = []
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            return outcome
        partials.append(outcome)
    return jobs.add(partials)


def forget(token: str) -> None:
    if held := _HELD.pop(token, None):
        held.cache.clear()
