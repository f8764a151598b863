"""The workers that have passed the checks and hold a matrix. They may come and go at any time."""

import pickle
import socket
import time
import uuid
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import cloudpickle
from dask.task_spec import DataNode
from distributed import Client

from mpdist.cluster import checks, resident
from mpdist.cluster.checks import Facts, Finding
from mpdist.cluster.jobs import SourceMissingError
from mpdist.cluster.parcels import Parcel, Speeds
from mpdist.cluster.request import Pending, fresh_key
from mpdist.cluster.resident import Enrolment
from mpdist.cluster.roster import POLL, Member, Roster, WorkerLostError, log
from mpdist.errors import ClusterLostError, InputError
from mpdist.sources.base import LocalSource, Source, Window
from mpdist.storage.location import Location


class Slot(NamedTuple):
    """One thread of a worker."""

    address: str
    #: This thread's share of the bytes that the worker can still keep.
    share: int


class Crew:
    def __init__(
        self, client: object, source: Source, memory: int | None, disk: int, most: int | None
    ) -> None:
        if not isinstance(client, Client) or client.asynchronous:
            raise InputError(f"client must be a synchronous distributed.Client, not {client!r}")
        self.roster, self.speeds = Roster(client), Speeds()
        self.token = uuid.uuid4().hex
        self.movable = not isinstance(source, LocalSource)
        self._facts: dict[str, Facts] = {}
        self._source = source if self.movable else None
        self._memory, self._disk, self._most = memory, disk, most
        self._enrolled: dict[str, list[Slot]] = {}
        self._refused: set[str] = set()
        self._aside: dict[str, Pending] = {}
        self._begun = False
        weakref.finalize(self, _forget_later, client, self.token, self._enrolled).atexit = False

    def slots(self) -> list[Slot]:
        """The threads to divide the matrix among, once there is one. Newcomers are enrolled."""
        roster, deadline = self.roster, time.monotonic() + self.roster.patience
        while True:
            roster.refresh()
            with suppress(WorkerLostError):
                self._admit()
            for address in [a for a, task in self._aside.items() if task.watch.done()]:
                del self._aside[address]
            ready = sorted(self._enrolled.keys() & roster.ready.keys())
            if free := [address for address in ready if address not in self._aside]:
                return [
                    slot for a in (ready if self.movable else free) for slot in self._enrolled[a]
                ]
            if time.monotonic() > deadline:
                raise ClusterLostError(
                    f"no worker was ready for {roster.patience:g} s (see the workers' logs, or "
                    "raise --worker-wait)"
                )
            time.sleep(POLL)

    def stand_ins(self) -> list[str]:
        return [slot.address for slot in self.slots() if slot.address not in self._aside]

    def is_aside(self, address: str) -> bool:
        return address in self._aside

    def set_aside(self, parcel: Parcel, seconds: float, done: Pending) -> None:
        if parcel.address in self.roster.present:
            if parcel.address not in self._aside:
                log.warning("the worker %s is far behind; others take its work", parcel.address)
            self._aside[parcel.address] = done
            self.speeds.record([(parcel, seconds)], self._enrolled)

    def _admit(self) -> None:
        """At first, a failed check is an error. Later it only keeps that worker out."""
        self._refused = set(filter(self.roster.knows, self._refused))
        for address in [address for address in self._enrolled if not self.roster.knows(address)]:
            del self._enrolled[address], self._facts[address]
            self._aside.pop(address, None)
        new = sorted(self.roster.ready.keys() - self._enrolled.keys() - self._refused)
        if self._most is not None:
            new = new[: self._most - len(self._enrolled)]
        if not new:
            return
        for finding in self._enrol(new):
            if finding.level == "error" and not self._begun:
                self.forget()
                raise InputError(finding.text)
            if finding.level == "error" or not (self._begun or self._most):
                log.warning("%s", finding.text)
        self._begun = self._begun or bool(self._enrolled)

    def examine(self) -> tuple[dict[str, Member], list[Finding]]:
        """The workers, and everything that is wrong with them."""
        while True:
            self.roster.wait_for(1)
            with suppress(WorkerLostError):
                members = dict(self.roster.ready)
                findings = self._enrol(sorted(members))
                self._begun = True
                return members, findings

    def cores(self) -> int:
        return sum({facts.place: facts.cores for facts in self._facts.values()}.values())

    def _enrol(self, addresses: Sequence[str]) -> list[Finding]:
        """Check these workers, and send the matrix to those that pass. Returns what is wrong."""
        roster, members, client = self.roster, dict(self.roster.ready), self.roster.client
        if not self._begun:
            theirs = roster.ask_scheduler(lambda: client.run_on_scheduler(checks.version_reader()))
            if finding := checks.version("the scheduler", theirs):
                return [finding]
            roster.ask_scheduler(
                lambda: client.run_on_scheduler(resident.watch_client, client.id, wait=False)
            )
        wrong: dict[str, Finding | None] = {
            address: checks.version(f"the worker {address}", theirs)
            or checks.memory(address, members[address], self._source)
            for address, theirs in roster.run(addresses, checks.version_reader()).items()
        }
        fit = [address for address, finding in wrong.items() if finding is None]
        for address, answer in roster.run(fit, resident.enrol, self._enrolment).items():
            if isinstance(answer, Exception):
                text = f"the worker {address} cannot load the matrix: {answer!r}"
                wrong[address] = Finding("source", "error", f"{text}; install there what it needs")
            elif (finding := checks.reading(address, answer[0], self._source)) is not None:
                wrong[address] = finding
            else:
                self._facts[address], free = answer
                count = members[address].threads
                self._enrolled[address] = [Slot(address, free // count)] * count
        self._refused |= {address for address, finding in wrong.items() if finding}
        told = {address: facts for address, facts in self._facts.items() if address in members}
        return list(filter(None, [*wrong.values(), checks.threads(members, told)]))

    @cached_property
    def _enrolment(self) -> Enrolment:
        try:
            source = None if self._source is None else cloudpickle.dumps(self._source)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"the matrix cannot be sent to the workers: {error}") from error
        client, host = self.roster.client.id, socket.gethostname()
        return Enrolment(self.token, client, host, self._memory, self._disk, source)

    def check_reach(self, file: Location) -> None:
        with suppress(WorkerLostError):
            addresses = {slot.address for slot in self.slots()}
            for address, seen in self.roster.run(addresses, resident.sees, file).items():
                if seen is not True:
                    raise InputError(
                        f"the worker {address} cannot see {file}; use a shared disk or a bucket"
                    )

    def send_part(self, address: str, window: Window, part: LocalSource) -> None:
        client: Any = self.roster.client

        async def send() -> None:
            data = await client.scatter(part, workers=[address], hash=False)
            arguments = self.token, DataNode(None, window), data
            key = fresh_key("send")
            await client.submit(resident.hold_part, *arguments, key=key, workers=[address])

        try:
            self.roster.ask_workers([address], send)
        except WorkerLostError:
            raise SourceMissingError from None

    def retain(self, windows: Mapping[str, Sequence[Window]]) -> None:
        with suppress(WorkerLostError):
            self.roster.run(windows, resident.retain, self.token, windows)

    def forget(self) -> None:
        """Free what the workers hold of this matrix."""
        with suppress(WorkerLostError, ClusterLostError):
            if self._enrolled or self._refused:
                self.roster.refresh()
                known = self._enrolled.keys() | self._refused
                self.roster.run(self.roster.ready.keys() & known, resident.forget, self.token)
        for held in self._enrolled, self._refused, self._facts:
            held.clear()
        if self.movable:
            self._aside.clear()


def _forget_later(client: Any, token: str, addresses: Mapping[str, object]) -> None:
    """Like `Crew.forget`, but safe in the garbage collector, which may not wait."""

    async def forget() -> None:
        with suppress(Exception):
            await client.run(resident.forget, token, workers=list(addresses), on_error="ignore")

    if addresses and client.status == "running":
        client.loop.add_callback(forget)
