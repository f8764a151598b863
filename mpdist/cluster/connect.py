"""Starting a local cluster, or attaching to a scheduler."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from pathlib import Path

from distributed import Client, LocalCluster

from mpdist.cluster.threads import thread_count
from mpdist.errors import InputError

#: How long a scheduler may take to answer, in seconds.
_TIMEOUT = 5


@contextmanager
def local_cluster(workers: int, memory: int | None = None) -> Iterator[Client]:
    """Worker processes that share this machine's cores and listen on loopback alone."""
    with _children_ignore_ctrl_c():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=max(1, thread_count() // workers),
            memory_limit=memory or "auto",
            host="127.0.0.1",
            dashboard_address=None,
            # Without a dashboard the scheduler still serves HTTP, by default on all interfaces.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )
    with cluster, Client(cluster, set_as_default=False, direct_to_workers=True) as client:
        yield client


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to every process of a job, but the driver alone should act on it.

    Threads and processes started in this block inherit a mask that holds the signal back.
    """
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # It lifts the mask when it starts.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def attach(address: str | None, scheduler_file: Path | None) -> Client:
    if scheduler_file is not None and not scheduler_file.is_file():
        raise InputError(f"there is no scheduler file at {scheduler_file}")
    try:
        file = None if scheduler_file is None else str(scheduler_file)
        return Client(address, scheduler_file=file, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address or scheduler_file}: {error}"
        ) from error
