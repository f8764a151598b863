"""Running jobs on the threads of this process."""

import os
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import cast

from threadpoolctl import ThreadpoolController

from mpdist.cluster.jobs import Job, Partial
from mpdist.sources.base import Source
from mpdist.sources.cache import BlockCache

_abandoned: list[Future[Partial]] = []


@cache
def thread_count() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="mpdist")


if hasattr(os, "register_at_fork"):  # A forked child has the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager[object]:
    """BLAS threads spin after each small product, and would take the cores from the jobs."""
    return cast(AbstractContextManager[object], _blas().limit(limits=1, user_api="blas"))


def busy() -> bool:
    """Whether jobs of an interrupted request are still running. Python waits for them at its exit."""
    return not all(future.done() for future in _abandoned)


def run(jobs: Sequence[Job], source: Source, blocks: BlockCache, *, small: bool) -> list[Partial]:
    """Run the jobs. `small` ones take less time than waking a thread, so they run in place."""
    if small or len(jobs) == 1:
        return [job.run(source, blocks) for job in jobs]
    futures = [_pool().submit(job.run, source, blocks) for job in jobs]
    try:
        return [future.result() for future in futures]
    finally:
        _abandoned[:] = [future for future in futures if not future.cancel() and not future.done()]
