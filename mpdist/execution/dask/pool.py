"""The workers that have passed the checks and hold a matrix. They may come and go at any time."""

import math
import pickle
import socket
import time
import uuid
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import cloudpickle
from dask.task_spec import DataNode
from distributed import Client

from mpdist import _clock, _extras
from mpdist.errors import ClusterLostError, InputError, TransientError
from mpdist.execution.dask import checks, demand, scheduler_plugin, worker_state
from mpdist.execution.dask.balancing import Assignment, Speeds
from mpdist.execution.dask.checks import Finding, WorkerReport
from mpdist.execution.dask.membership import POLL, Membership, WorkerLostError, WorkerResources, log
from mpdist.execution.dask.tasks import PendingTask, fresh_key
from mpdist.execution.dask.worker_state import Registration
from mpdist.execution.jobs import SourceMissingError
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.windows import Window
from mpdist.storage.location import Location


class Slot(NamedTuple):
    """One thread of a worker."""

    address: str
    #: This thread's part of the bytes that the worker can still keep.
    free_bytes: int


class WorkerPool:
    def __init__(
        self, client: object, source: Source, memory: int | None, disk: int, most: int | None
    ) -> None:
        if not isinstance(client, Client) or client.asynchronous:
            raise InputError(f"client must be a synchronous distributed.Client, not {client!r}")
        self.membership, self.speeds = Membership(client), Speeds()
        #: The key under which the workers keep this matrix.
        self.matrix_id = uuid.uuid4().hex
        #: Whether any worker can do any job, because it can read any part of the matrix.
        self.movable = not isinstance(source, InMemorySource)
        self._reports: dict[str, WorkerReport] = {}
        self._source = source if self.movable else None
        self._memory, self._disk, self._most_workers = memory, disk, most
        self._registered: dict[str, list[Slot]] = {}
        #: Those that failed a check, and when they get another.
        self._refused: dict[str, float] = {}
        self._stragglers: dict[str, PendingTask] = {}
        self._started = self._watched = False
        self.threads_wanted = demand.threads_for(source.costs.pass_cost)
        finalizer = weakref.finalize(self, _forget_later, client, self.matrix_id, self._registered)
        finalizer.atexit = False

    def slots(self) -> list[Slot]:
        """The threads to divide the matrix among, once there is one. Newcomers are admitted."""
        membership, deadline = self.membership, time.monotonic() + self.membership.worker_wait
        while True:
            membership.refresh()
            with suppress(WorkerLostError):
                self._admit()
            for address in [a for a, task in self._stragglers.items() if task.watch.done()]:
                del self._stragglers[address]
            ready = sorted(self._registered.keys() & membership.ready.keys())
            if free := [address for address in ready if address not in self._stragglers]:
                return [
                    slot for a in (ready if self.movable else free) for slot in self._registered[a]
                ]
            _clock.check_patience()
            if time.monotonic() > deadline:
                raise ClusterLostError(
                    f"no worker was ready for {membership.worker_wait:g} s (see the workers' "
                    "logs, or raise --worker-wait)"
                )
            time.sleep(POLL)

    def available_threads(self) -> list[str]:
        """The address of each thread that can take a job, once there is one."""
        return [slot.address for slot in self.slots() if slot.address not in self._stragglers]

    def is_straggler(self, address: str) -> bool:
        return address in self._stragglers

    def mark_straggler(self, assignment: Assignment, seconds: float, done: PendingTask) -> None:
        """Give the assignment's worker nothing more until it has finished that assignment."""
        if assignment.address in self.membership.present:
            if assignment.address not in self._stragglers:
                log.warning("the worker %s is far behind; others take its work", assignment.address)
            self._stragglers[assignment.address] = done
            self.speeds.record([(assignment, seconds)], self._registered)

    def _admit(self) -> None:
        """At first, a failed check is an error. Later it only keeps that worker out."""
        now, knows = time.monotonic(), self.membership.knows
        self._refused = {a: until for a, until in self._refused.items() if knows(a) and now < until}
        for address in [a for a in self._registered if not knows(a)]:
            del self._registered[address], self._reports[address]
            self._stragglers.pop(address, None)
        new = sorted(self.membership.ready.keys() - self._registered.keys() - self._refused.keys())
        if self._most_workers is not None:
            new = new[: self._most_workers - len(self._registered)]
        if not new:
            return
        for finding in self._check_and_register(new):
            if finding.level == "error" and not self._started:
                self.forget()
                raise (TransientError if finding.may_pass else InputError)(finding.text)
            if finding.level == "error" or not (self._started or self._most_workers):
                log.warning("%s", finding.text)
        self._started = self._started or bool(self._registered)

    def check_all(self) -> tuple[dict[str, WorkerResources], list[Finding]]:
        """The workers, and everything that is wrong with them."""
        while True:
            self.membership.wait_for(1)
            with suppress(WorkerLostError):
                workers = dict(self.membership.ready)
                findings = self._check_and_register(sorted(workers))
                self._started = True
                return workers, findings

    def cores(self) -> int:
        return sum({report.core_set: report.cores for report in self._reports.values()}.values())

    def _check_and_register(self, addresses: Sequence[str]) -> list[Finding]:
        """Check these workers, and send the matrix to those that pass. Returns what is wrong."""
        membership, client = self.membership, self.membership.client
        workers = dict(membership.ready)
        if not self._started:
            theirs = membership.ask_scheduler(
                lambda: client.run_on_scheduler(checks.version_reader())
            )
            if finding := checks.version("the scheduler", theirs):
                return [finding]
        if not self._watched:
            self._tell_plugin(scheduler_plugin.watch, client.id)
            self._watched = True
        wrong: dict[str, Finding | None] = {
            address: checks.version(f"the worker {address}", theirs)
            or checks.memory(address, workers[address], self._source)
            for address, theirs in membership.run(addresses, checks.version_reader()).items()
        }
        fit = [address for address, finding in wrong.items() if finding is None]
        answers = membership.run(fit, worker_state.register, self._registration, workers)
        for address, answer in answers.items():
            if isinstance(answer, Exception):
                text = f"the worker {address} cannot load the matrix: {answer!r}"
                wrong[address] = Finding("source", "error", f"{text}; install there what it needs")
            elif (finding := checks.reading(address, answer[0], self._source)) is not None:
                wrong[address] = finding
            else:
                self._reports[address], free = answer
                count = workers[address].threads
                self._registered[address] = [Slot(address, free // count)] * count
        again = time.monotonic() + membership.worker_wait
        self._refused |= {
            address: again if finding.may_pass else math.inf
            for address, finding in wrong.items()
            if finding
        }
        reports = {
            address: report for address, report in self._reports.items() if address in workers
        }
        return list(filter(None, [*wrong.values(), checks.threads(workers, reports)]))

    def _tell_plugin(self, function: Callable[..., None], *arguments: str) -> None:
        run: Any = self.membership.client.run_on_scheduler
        self.membership.ask_scheduler(lambda: run(function, self.matrix_id, *arguments))

    @cached_property
    def _registration(self) -> Registration:
        try:
            source = None if self._source is None else cloudpickle.dumps(self._source)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"the matrix cannot be sent to the workers: {error}") from error
        client, host = self.membership.client.id, socket.gethostname()
        places = self._source.identity.places if self._source else []
        needs = tuple(sorted(_extras.REQUIRED)), tuple({place.protocol for place in places})
        return Registration(self.matrix_id, client, host, self._memory, self._disk, source, *needs)

    def check_reach(self, file: Location) -> None:
        with suppress(WorkerLostError):
            addresses = {slot.address for slot in self.slots()}
            for address, seen in self.membership.run(addresses, worker_state.sees, file).items():
                if seen is not True:
                    raise InputError(
                        f"the worker {address} cannot see {file}; use a shared disk or a bucket"
                    )

    def send_part(self, address: str, window: Window, part: InMemorySource) -> None:
        client: Any = self.membership.client

        async def hold(data: Any) -> None:
            arguments = self.matrix_id, DataNode(None, window), data
            key = fresh_key("send")
            await client.submit(worker_state.hold_part, *arguments, key=key, workers=[address])

        try:
            scatter = partial(client.scatter, part, workers=[address], hash=False)
            data = self.membership.ask_workers([address], scatter)
            self.membership.ask_workers([address], partial(hold, data), queued=True)
        except WorkerLostError:
            raise SourceMissingError from None

    def retain(self, windows: Mapping[str, Sequence[Window]]) -> None:
        with suppress(WorkerLostError):
            self.membership.run(windows, worker_state.retain, self.matrix_id, windows)

    def unpin(self, owner: str) -> None:
        """Free what the workers have pinned for this owner, without waiting for their threads."""
        with suppress(WorkerLostError, ClusterLostError):
            reachable = self.membership.ready.keys() & self._registered.keys()
            self.membership.run(reachable, worker_state.unpin, self.matrix_id, owner)

    def forget(self) -> None:
        """Free what the workers hold of this matrix."""
        with suppress(WorkerLostError, ClusterLostError):
            if self._registered or self._refused:
                self.membership.refresh()
                known = self._registered.keys() | self._refused.keys()
                reachable = self.membership.ready.keys() & known
                self.membership.run(reachable, worker_state.forget, self.matrix_id)
        with suppress(ClusterLostError):
            if self._watched:
                self._watched = False
                self._tell_plugin(scheduler_plugin.unwatch)
        for held in self._registered, self._refused, self._reports:
            held.clear()
        if self.movable:
            self._stragglers.clear()
        self.membership.demand.end()


def _forget_later(client: Any, matrix_id: str, addresses: Mapping[str, object]) -> None:
    """Like `WorkerPool.forget`, but safe in the garbage collector, which may not wait."""

    async def forget() -> None:
        with suppress(Exception):
            await client.run_on_scheduler(scheduler_plugin.unwatch, matrix_id)
            await client.run(
                worker_state.forget, matrix_id, workers=list(addresses), on_error="ignore"
            )

    if addresses and client.status == "running":
        client.loop.add_callback(forget)
