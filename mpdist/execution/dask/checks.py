"""What must hold of a cluster before the first pass, each check with its remedy."""

import os
import socket
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_info

from mpdist import _digest
from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.execution.dask.membership import WorkerResources
from mpdist.sources.products import diagonal_blocks
from mpdist.sources.source import Source
from mpdist.sources.windows import Window

#: Python, NumPy, numba and Dask in a worker that holds nothing.
_BASELINE = 200_000_000


class Finding(NamedTuple):
    check: str
    level: Literal["ok", "warning", "error"]
    text: str
    #: Whether trying again later might do.
    may_pass: bool = False


class WorkerReport(NamedTuple):
    """What a worker says of itself."""

    #: Equal for workers that run on the same cores.
    core_set: tuple[str, frozenset[int]]
    cores: int
    blas_threads: int
    #: Why it cannot read the matrix, if it cannot.
    trouble: str | None
    #: Some entries as it reads them, if they might differ from the driver's.
    entries: Array | None
    #: Whether the trouble is a failure of storage other than a refusal.
    may_pass: bool = False


def version_reader() -> Callable[[], tuple[str, str, str]]:
    """A nested function travels as code, and so runs where mpdist is absent or another."""

    def mpdist_version() -> tuple[str, str, str]:
        """The version, the digest of the source when it was imported, and that digest now."""
        try:
            mpdist = __import__("mpdist")
        except ImportError:
            return "not installed", "", ""
        if (digest := getattr(mpdist, "_digest", None)) is None:
            return str(mpdist.__version__), "unknown", "unknown"
        return str(mpdist.__version__), digest.AT_IMPORT, digest.on_disk()

    return mpdist_version


def version(who: str, answer: tuple[str, str, str] | Exception) -> Finding | None:
    """`answer` is what the function of `version_reader` gave there."""
    ours, code = __import__("mpdist").__version__, _digest.AT_IMPORT
    if answer == (ours, code, code):
        return None
    remedy = f"install mpdist {ours} there and restart it"
    if isinstance(answer, Exception):
        return Finding("version", "error", f"{who} cannot import mpdist: {answer!r}; {remedy}")
    theirs, imported, on_disk = answer
    if _digest.on_disk() != code:
        text = (
            f"the files of mpdist here have changed since this process imported it, so {who} may "
            "run other code; restart this process, and the cluster if it is as old"
        )
    elif imported != on_disk:
        text = f"the files of mpdist on {who} have changed since it imported them; restart it"
    elif theirs != ours:
        text = f"mpdist on {who} is {theirs}, but {ours} here; {remedy}"
    else:
        text = (
            f"mpdist on {who} is {ours} as it is here, but its code differs (digest {imported} "
            f"there, {code} here); install the same wheel or commit on both, and restart it"
        )
    return Finding("version", "error", text)


def report(source: Source | None, driver_host: str) -> WorkerReport:
    """Runs on a worker."""
    host, trouble, entries, may_pass = socket.gethostname(), None, None, False
    try:
        each = [block.source.identity for block in source.column_blocks] if source else []
        on_disk = any(own.location and own.location.local for own in each)
        if unseen := [own for own in each if own.witness and own.witness.info() is None]:
            # There, every chunk of a Zarr array would be absent.
            trouble = f"cannot see {unseen[0].location}; use a shared disk or a bucket"
        elif source and (source.identity.opaque or (on_disk and host != driver_host)):
            entries = _entries_to_compare(source)
    except (InputError, StoreError) as error:
        trouble = f"cannot read the matrix: {error}; give it the driver's packages and access"
        may_pass = type(error) is StoreError
    cpus = frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ())
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return WorkerReport(
        (host, cpus), int(CPU_COUNT), max(blas, default=1), trouble, entries, may_pass
    )


def _entries_to_compare(source: Source) -> Array:
    """A path may lead to another file on another host. One chunk of it is enough to tell."""
    if len(blocks := source.column_blocks) > 1:
        return np.concatenate([_entries_to_compare(block.source) for block in blocks])
    if source.identity.opaque:
        return diagonal_blocks(source)
    return source.read(Window(*(span[:64] for span in source.whole))).ravel()


def reading(address: str, reported: WorkerReport, source: Source | None) -> Finding | None:
    trouble = reported.trouble
    if source and reported.entries is not None:
        own = _entries_to_compare(source)
        rounding = 1e-9 * np.abs(np.nan_to_num(own)).max()
        if not np.allclose(reported.entries, own, rtol=1e-5, atol=rounding, equal_nan=True):
            trouble = (
                "reads other entries than the driver does; a matrix must use absolute paths that "
                "every worker can reach, and nothing random"
            )
    if trouble is None:
        return None
    return Finding("source", "error", f"the worker {address} {trouble}", reported.may_pass)


def memory(address: str, worker: WorkerResources, source: Source | None) -> Finding | None:
    """Each thread holds a chunk, its decoded copy, and a few vectors."""
    chunk = source.chunk_bytes if source else 0
    need = _BASELINE + worker.threads * (2 * chunk + (32 * sum(source.shape) if source else 0))
    if not worker.memory or need <= worker.memory:
        return None
    text = (
        f"the worker {address} has {worker.memory / 1e9:.3g} GB, but needs {need / 1e9:.3g} GB for "
        f"{worker.threads} thread(s); raise its --memory-limit, or lower its --nthreads"
    )
    return Finding("memory", "error", text)


def threads(
    workers: Mapping[str, WorkerResources], reports: Mapping[str, WorkerReport]
) -> Finding | None:
    """Only a warning: threads that wait for a bucket need no core."""
    sharing = defaultdict(list)
    for address, of_worker in reports.items():
        sharing[of_worker.core_set].append(address)
    for (host, _), addresses in sharing.items():
        cores = max(reports[address].cores for address in addresses)
        with_blas = sum(workers[a].threads * reports[a].blas_threads for a in addresses)
        if (count := sum(workers[address].threads for address in addresses)) > cores:
            remedy = "unless they mostly wait for storage, start fewer workers or lower --nthreads"
        elif (count := with_blas) > cores:
            remedy = "start the workers with OMP_NUM_THREADS=1 and OPENBLAS_NUM_THREADS=1"
        else:
            continue
        text = f"{count} threads share {cores} core(s) on {host}; {remedy}"
        return Finding("threads", "warning", text)
    return None
