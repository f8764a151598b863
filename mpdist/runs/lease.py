"""One driver for each run, on a disk or in a bucket, without locks that outlive their holder.

A driver creates the next numbered file in `drivers/`, which only one can do, and rewrites it every few
seconds. The highest number holds the run. A driver that was taken for dead finds the next file before
it writes anything more, and stops.

Not every bucket has conditional writes, and some ignore the condition. So there a driver first leaves a
claim under a name of its own, and goes on only if a listing shows no other. Of two that claim at once,
at least one sees the other.
"""

import json
import os
import random
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

from mpdist.errors import StoreError, TransientError
from mpdist.result import Progress
from mpdist.runs import codec
from mpdist.storage import process
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

#: The seconds between two heartbeats, and without one after which a driver counts as dead.
HEARTBEAT, EXPIRY = 3.0, 30.0
#: Drivers that claim at once all withdraw, and try again up to so many times.
_CLAIMS = 6

#: Leases of this process whose end could not be written, as on a full disk.
_RELEASED: set[str] = set()


@dataclass(frozen=True)
class Driver:
    host: str = "unknown"
    pid: int = 0
    #: Names the processes among which `pid` is unique: one boot of one machine, or one container.
    realm: str = ""
    born: float = 0.0
    token: str = ""
    heartbeat: float = 0.0
    ended: bool = False
    #: The error that ended it.
    error: str | None = None
    progress: Progress | None = None

    def is_alive(self) -> bool | None:
        """None if only its heartbeat can tell."""
        if self.ended or self.token in _RELEASED:
            return False
        return process.is_alive(self.realm, self.pid, self.born)

    def seems_alive(self) -> bool:
        alive = self.is_alive()
        return time.time() - self.heartbeat < EXPIRY if alive is None else alive


def _file(run: Location, number: int) -> Location:
    return run / f"drivers/{number:06d}.json"


def latest(run: Location) -> tuple[int, Driver | None]:
    try:
        names = (run / "drivers").children()
    except MissingError:
        names = []
    if not (numbers := [int(name[:6]) for name in names if re.fullmatch(r"\d{6}\.json", name)]):
        return 0, None
    data = _file(run, numbers[-1]).read()
    try:
        return numbers[-1], codec.decode(Driver, json.loads(data), {})
    except codec.DAMAGE:
        return numbers[-1], Driver()


class Lease:
    def __init__(self, run: Location) -> None:
        """Take the run. A driver on another machine is watched until it beats or expires."""
        self._run, (number, holder) = run, latest(run)
        deadline = time.monotonic() + EXPIRY
        while holder and holder.is_alive() is None and holder.seems_alive():
            if time.monotonic() > deadline:  # Its clock was ahead of ours.
                holder = None
                break
            time.sleep(HEARTBEAT / 6)
            now = latest(run)
            if now != (number, holder) and now[1] and now[1].seems_alive():
                raise self._taken(now[1])
            number, holder = now
        if holder and holder.is_alive():
            raise self._taken(holder)
        me, self.token = os.getpid(), uuid.uuid4().hex
        self._driver = Driver(
            socket.gethostname(), me, process.realm(), process.birth(me), self.token
        )
        #: The token of the driver before.
        self.predecessor = holder.token if holder else None
        self._number = number + 1
        #: What the next heartbeat reports.
        self.progress = holder.progress if holder else None
        # Reading it back also tells a lost race from a retried request that had succeeded.
        with nullcontext() if run.local else self._claimed():
            _file(run, self._number).create(self._record())
        if (winner := latest(run)[1] or Driver()).token != self._driver.token:
            raise self._taken(winner)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._beat, name="mpdist-heartbeat", daemon=True)
        self._thread.start()

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        folder, file = self._run / "drivers", _file(self._run, self._number).name
        start = f"{self._number:06d}.claim-"
        for tries in range(_CLAIMS):
            (claim := folder / f"{start}{time.time():.0f}-{self.token}").write(b"claimed\n")
            try:
                if file in (names := folder.children()):
                    raise self._taken(latest(self._run)[1] or Driver())
                # A claim outlasts a driver that is killed just here.
                found = (re.fullmatch(rf"{start}(\d+)-(\w+)", name) for name in names)
                ages = [time.time() - int(own[1]) for own in found if own and own[2] != self.token]
                if all(abs(age) > EXPIRY for age in ages):
                    yield
                    return
            finally:
                with suppress(StoreError):
                    claim.remove()
            time.sleep(random.uniform(0, 0.1 * 2**tries))
        raise TransientError(
            f"another driver is just taking {self._run}; try again in {EXPIRY:g} s"
        )

    def _taken(self, by: Driver) -> TransientError:
        return TransientError(
            f"{self._run} is in use by process {by.pid} on {by.host}; wait for it to end, or stop it"
        )

    def _record(self, **changes: Any) -> bytes:
        driver = replace(self._driver, heartbeat=time.time(), progress=self.progress, **changes)
        return json.dumps(codec.encode(driver, codec.Arrays()), indent=2).encode() + b"\n"

    def _beat(self) -> None:
        while not self._stop.wait(HEARTBEAT):
            with suppress(StoreError):
                _file(self._run, self._number).write(self._record())

    def check(self) -> None:
        if _file(self._run, self._number + 1).info():
            raise StoreError(f"another driver has taken over {self._run}, so this one stops")

    def release(self, error: str | None) -> None:
        self._stop.set()
        self._thread.join()
        try:
            _file(self._run, self._number).write(self._record(ended=True, error=error))
        except StoreError:
            _RELEASED.add(self._driver.token)
