"""Running jobs as Dask tasks."""

import pickle
import time
import uuid
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import cloudpickle
import dask
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef
from distributed import Client

from mpdist.cluster import budget, express, jobs, resident
from mpdist.cluster.jobs import Job, Partial
from mpdist.cluster.resident import Outcome
from mpdist.errors import InputError
from mpdist.sources.base import LocalSource, Source, Window
from mpdist.sources.cache import BlockCache
from mpdist.storage.location import Location

#: How long to wait for a first worker, in seconds.
_PATIENCE = 60

#: Lists of jobs, each for one thread of the worker at an address.
Work: TypeAlias = Sequence[tuple[str, Sequence[Job]]]


class Slot(NamedTuple):
    """One thread of a worker."""

    address: str
    #: The bytes of matrix that the whole worker may keep.
    capacity: int
    #: This thread's share of what is still free of `capacity`.
    share: int


class Workers:
    """The workers of a client, as one matrix uses them."""

    def __init__(self, client: object, memory: int | None) -> None:
        if not isinstance(client, Client) or client.asynchronous:
            raise InputError(f"client must be a synchronous distributed.Client, not {client!r}")
        self._client = client
        self._memory = memory
        self._token = uuid.uuid4().hex
        self._addresses: list[str] = []
        self._spent: list[Any] = []
        self._direct = False
        self._quick: set[str] = set()
        finalizer = weakref.finalize(self, _forget_later, client, self._token, self._addresses)
        finalizer.atexit = False

    def slots(self) -> list[Slot]:
        """The threads that are there now."""
        client = self._client
        if client.status != "running":
            raise InputError("the Dask client is closed")
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError as error:
            raise InputError(f"no worker joined the Dask scheduler in {_PATIENCE} s") from error
        held = client.run(BlockCache.held, on_error="ignore")
        client.run(express.install, on_error="ignore")
        self._direct = client.direct_to_workers is not False
        slots = []
        for address, info in sorted(client.scheduler_info(n_workers=-1)["workers"].items()):
            limits = [limit for limit in (self._memory, info["memory_limit"]) if limit]
            capacity = budget.cache_capacity(min(limits) if limits else budget.default_memory())
            share = max(0, capacity - held.get(address, 0)) // info["nthreads"]
            slots += [Slot(address, capacity, share)] * info["nthreads"]
        self._addresses[:] = {slot.address for slot in slots}
        return slots

    def send_source(self, slots: Sequence[Slot], source: Source, disk: int) -> None:
        if source.location and source.location.local:
            # There, every chunk of a Zarr array would be absent, and read as the fill value.
            self.check_reach(source.location)
        try:
            pickled = cloudpickle.dumps(source)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"the matrix cannot be sent to the workers: {error}") from error
        data = self._client.scatter(pickled, hash=False)
        held = {
            slot.address: self._hold(slot, resident.hold_source, disk, data) for slot in set(slots)
        }
        probes = self._client.gather(held)
        if not source.opaque:
            return
        own = source.probe()
        rounding = 1e-9 * np.abs(np.nan_to_num(own)).max()
        for address, probe in probes.items():
            if not np.allclose(probe, own, rtol=1e-5, atol=rounding, equal_nan=True):
                raise InputError(
                    f"the worker {address} reads other entries than the driver does; a matrix must "
                    "use absolute paths that every worker can reach, and nothing random"
                )

    def check_reach(self, file: Location) -> None:
        for address, seen in self._client.run(resident.sees, file).items():
            if not seen:
                raise InputError(
                    f"the worker {address} cannot see {file}; use a shared disk or a bucket"
                )

    def send_part(self, slot: Slot, window: Window, part: LocalSource) -> None:
        data = self._client.scatter(part, workers=[slot.address], hash=False)
        self._hold(slot, resident.hold_part, DataNode(None, window), data).result()

    def _hold(self, slot: Slot, function: Callable[..., object], *arguments: object) -> Any:
        place = {"workers": [slot.address], "allow_other_workers": True}
        arguments = (self._token, slot.capacity, *arguments)
        return self._client.submit(function, *arguments, key=_key("send"), **place)

    def round_trip(self) -> float:
        """The seconds that the quickest of a few empty requests takes."""
        times = []
        for _ in range(3):
            start = time.perf_counter()
            self.run("ping", [(self._addresses[0], [])], None)
            times.append(time.perf_counter() - start)
        return min(times)

    def run(self, name: str, work: Work, meanwhile: Callable[[], None] | None) -> list[Partial]:
        """Run each list of jobs on its worker. Return sums of neighbouring results, in order."""
        start, outcomes = time.perf_counter(), None
        repeatable = all(job.repeatable for _, share in work for job in share)
        if (
            self._direct
            and repeatable
            and name in self._quick
            and len(work) <= jobs.FAN_IN
            and not meanwhile
        ):
            outcomes = express.call(self._client, self._token, work)
            self._direct = outcomes is not None
        if outcomes is None:
            futures = self._submit(name, work)
            if meanwhile:
                meanwhile()
            outcomes = self._gather(futures)
        quick = time.perf_counter() - start < express.QUICK
        (self._quick.add if quick else self._quick.discard)(name)
        partials = []
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
            partials.append(outcome)
        return partials

    def _submit(self, name: str, work: Work) -> list[Any]:
        """One task for each list of jobs, and the tree that sums them, as a single graph."""
        layers: dict[str, Any] = {}
        needs: dict[str, set[str]] = {}

        def task(name: str, function: Callable[..., Any], *arguments: Any, **place: Any) -> str:
            key = _key(name)
            layers[key] = MaterializedLayer({key: Task(key, function, *arguments)}, place or None)
            needs[key] = {str(item.key) for item in arguments if isinstance(item, TaskRef)}
            return key

        keys = [
            task(
                name,
                resident.run,
                self._token,
                DataNode(None, share),
                workers=[address],
                allow_other_workers=True,
            )
            for address, share in work
        ]
        while len(keys) > jobs.FAN_IN:
            keys = [task("sum", resident.add, *map(TaskRef, group)) for group in jobs.groups(keys)]
        # The graph holds the vectors, which differ on every call: scattering them would not help.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            futures: list[Any] = self._client.get(HighLevelGraph(layers, needs), keys, sync=False)
        self._spent.clear()
        return futures

    def _gather(self, futures: list[Any]) -> list[Outcome]:
        outcomes: list[Outcome] = self._client.gather(futures)
        # A client sends at most one batch of messages in 10 ms. Releasing these results now would
        # make the next graph wait for that, so they are released just after it has gone, or in a
        # second if none comes.
        self._spent = futures
        if loop := self._client.loop:
            loop.add_callback(loop.call_later, 1, futures.clear)
        return outcomes

    def forget(self) -> None:
        """Free what the workers hold of this matrix."""
        self._spent.clear()
        if self._addresses and self._client.status == "running":
            with suppress(OSError):
                self._client.run(resident.forget, self._token, on_error="ignore")
        self._addresses.clear()


def _key(name: str) -> str:
    return f"mpdist-{name}-{uuid.uuid4().hex}"


def _forget_later(client: Client, token: str, addresses: Sequence[str]) -> None:
    """Like `Workers.forget`, but safe in the garbage collector, which may not wait."""
    for address in addresses if client.status == "running" else ():
        place = {"workers": [address], "allow_other_workers": True}
        # The callback keeps the task alive until it has run. `fire_and_forget` would leave it on the
        # scheduler for good whenever it finishes first.
        future = client.submit(resident.forget, token, key=_key("forget"), **place)
        future.add_done_callback(lambda done: done.release())
