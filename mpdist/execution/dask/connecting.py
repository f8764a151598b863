"""Starting a local cluster, or attaching to a scheduler."""

import json
import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from ssl import SSLError
from typing import Any

import dask
from distributed import Client, LocalCluster, Security
from distributed.comm.core import CommClosedError, FatalCommClosedError

from mpdist.errors import InputError, TransientError
from mpdist.execution.threads import thread_count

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


def is_configured() -> bool:
    """Whether Dask's own configuration names a scheduler."""
    return any(dask.config.get(key, None) for key in ("scheduler-address", "scheduler-file"))


@contextmanager
def attach(
    address: str | None,
    scheduler_file: Path | None,
    ca_file: Path | None = None,
    cert: Path | None = None,
    key: Path | None = None,
) -> Iterator[Client]:
    """What is not given comes from Dask's configuration."""
    if not (address or scheduler_file or (address := dask.config.get("scheduler-address", None))):
        scheduler_file = Path(dask.config.get("scheduler-file"))
    if scheduler_file is not None:
        address = _address_in(scheduler_file)
    tls = {"tls_ca_file": ca_file, "tls_client_cert": cert, "tls_client_key": key}
    for file in tls.values():
        if file is not None and not file.is_file():
            raise InputError(f"there is no file at {file}")
    given: dict[str, Any] = {name: str(file) for name, file in tls.items() if file is not None}
    security = Security(require_encryption=True, **given) if given else Security()
    try:
        client = Client(address, security=security, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        hint = "; a TLS scheduler needs --tls-ca-file and --tls-cert" * str(address).startswith(
            "tls"
        )
        kind = TransientError if _nobody_answered(error) else InputError
        raise kind(f"cannot reach a Dask scheduler at {address}: {error}{hint}") from error
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_TIMEOUT)


def _nobody_answered(error: BaseException) -> bool:
    """A scheduler that answers and turns the client away would do so again."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, SSLError | FatalCommClosedError):
            return False
        cause = cause.__cause__
    return isinstance(error, OSError) and not isinstance(error, CommClosedError)


def _address_in(file: Path) -> str:
    if not file.is_file():
        raise InputError(f"there is no scheduler file at {file}")
    try:
        return str(json.loads(file.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{file} is not a scheduler file; `dask scheduler` writes one") from None
