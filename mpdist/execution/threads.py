"""Running jobs on the threads of this process."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

from mpdist import _clock
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source

T = TypeVar("T")

#: The entries that take as long as waking a thread.
_WORTH_A_THREAD = 1 << 20
#: Shared work is cut into so many pieces for each thread.
_PIECES = 2
#: A pass of less time, in entries, is over before anyone would miss an answer to Ctrl-C.
_BRIEF = 1e9

_abandoned: list[Future[Any]] = []


_CAP: ContextVar[int | None] = ContextVar("cap", default=None)


@cache
def _cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def thread_count() -> int:
    return _CAP.get() or _cores()


@contextmanager
def capped(count: int) -> Iterator[None]:
    """For a solve that is one of several on this machine."""
    token = _CAP.set(count)
    try:
        yield
    finally:
        _CAP.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), thread_name_prefix="mpdist")


if hasattr(os, "register_at_fork"):  # A forked child has the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager[object]:
    """BLAS threads spin after each small product, and would take the cores from the jobs."""
    return cast(AbstractContextManager[object], _blas().limit(limits=1, user_api="blas"))


def start(work: Callable[[int], T], part: int) -> "Future[T]":
    return _pool().submit(work, part)


def share(work: Callable[[range], object], size: int, entries: float, grain: int = 1) -> None:
    """Call `work` on spans that cover range(size), on as many threads as so many entries are worth."""
    count = max(1, min(thread_count(), int(entries / _WORTH_A_THREAD)))
    pieces = 1 if count == 1 else count * _PIECES
    step = grain * max(1, -(-size // (pieces * grain)))
    _in_turn(work, [range(size)[at : at + step] for at in range(0, size, step)], count)


def each(work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """For pieces of work that could share their own loops. A thread for each piece does better."""
    count = thread_count()

    def alone(item: Any) -> T:
        with capped(1):
            return work(item)

    whole = len(items) - len(items) % count if count > 1 else 0
    return [*_in_turn(alone, items[:whole], count if whole else 1), *map(work, items[whole:])]


def _in_turn(work: Callable[[Any], T], items: Sequence[Any], count: int) -> list[T]:
    """This thread and others each take the next item, so none waits for one that is slow to wake."""
    results, turns = {}, iter(enumerate(items))

    def take() -> None:
        for index, item in turns:
            results[index] = work(item)

    others = [_pool().submit(take) for _ in range(count - 1)]
    try:
        take()
    finally:
        deque(turns, 0)
        begun = [other for other in others if not other.cancel()]
    for other in begun:
        other.result()
    return [results[index] for index in range(len(items))]


def busy() -> bool:
    """Whether jobs of an interrupted request are still running. Python waits for them at its exit."""
    return not all(future.done() for future in _abandoned)


def run(jobs: Sequence[Job], source: Source, blocks: BlockCache, *, small: bool) -> list[JobResult]:
    """Run the jobs. `small` ones take less time than waking a thread, so they run in place."""

    def timed(job: Job) -> tuple[JobResult, float, float]:
        begun, read = time.perf_counter(), _clock.reading_seconds()
        result = job.run(source, blocks)
        return result, time.perf_counter() - begun, _clock.reading_seconds() - read

    start, count = time.perf_counter(), 1 if small else max(1, min(len(jobs), thread_count()))
    brief = count == 1 or (source.costs.pass_cost < _BRIEF and source.identity.self_contained)
    futures = [] if brief else [_pool().submit(timed, job) for job in jobs]
    try:
        done = [future.result() for future in futures] if futures else _in_turn(timed, jobs, count)
    finally:
        _abandoned[:] = [future for future in futures if not future.cancel() and not future.done()]
    _clock.book(start, sum(part[1] for part in done), sum(part[2] for part in done), count)
    return [part[0] for part in done]
