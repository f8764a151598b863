"""Running a request on the workers: who does what, and by which route."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from mpdist import _clock
from mpdist.cluster import express, jobs, parcels
from mpdist.cluster.crew import Crew, Slot
from mpdist.cluster.jobs import Job, Partial
from mpdist.cluster.parcels import Parcel
from mpdist.cluster.request import Request
from mpdist.cluster.resident import Outcome

#: After a failure, the short cut is left alone for this many seconds, and twice as long each time.
_SHUNNED = 30


class Workers:
    def __init__(self, crew: Crew) -> None:
        self.crew = crew
        self._spent: list[Any] = []
        self._quick: set[str] = set()
        self._shunned_until, self._failures = 0.0, 0

    def round_trip(self, slots: Sequence[Slot]) -> float:
        """The seconds that the quickest of a few empty requests to these threads takes."""
        times = []
        for _ in range(3):
            start = time.perf_counter()
            self.run("ping", slots, [(index, []) for index in range(len(slots))], None)
            times.append(time.perf_counter() - start)
        return min(times)

    def run(
        self,
        name: str,
        slots: Sequence[Slot],
        shares: Sequence[tuple[int, Sequence[Job]]],
        meanwhile: Callable[[], None] | None,
    ) -> list[Partial]:
        """Run each (slot, jobs). Return sums of neighbouring shares, in order."""
        start, dealt = time.perf_counter(), self._deal(name, slots, shares)
        sent = [parcel for share in dealt for parcel in share]
        outcomes = None if meanwhile else self._express(name, dealt)
        if outcomes is None:
            request = Request(self.crew, name, dealt)
            self._spent.clear()
            try:
                if meanwhile:
                    meanwhile()
                outcomes, sent = request.outcomes(), request.parcels
            finally:
                request.close()
            self._release_soon(request.tasks)
        quick = time.perf_counter() - start < express.QUICK
        (self._quick.add if quick else self._quick.discard)(name)
        partials, reading = [], 0.0
        seconds: dict[int, float] = {}
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
            partials.append(outcome.partial)
            seconds, reading = seconds | outcome.seconds, reading + outcome.reading
        if not meanwhile:
            _clock.book(start, sum(seconds.values()), reading, len(shares))
        if name == "pass":
            timings = [
                (parcel, seconds[parcel.number]) for parcel in sent if parcel.number in seconds
            ]
            self.crew.speeds.record(timings, self.crew.roster.present)
        return partials

    def _deal(
        self, name: str, slots: Sequence[Slot], shares: Sequence[tuple[int, Sequence[Job]]]
    ) -> list[list[Parcel]]:
        crew, addresses = self.crew, [slot.address for slot in slots]
        if not crew.movable:
            return [[Parcel(addresses[owner], work)] for owner, work in shares]
        if any(map(crew.is_aside, addresses)):
            free = crew.stand_ins()
            addresses = [
                free[i % len(free)] if crew.is_aside(a) else a for i, a in enumerate(addresses)
            ]
        paces = crew.speeds.paces(addresses) if name == "pass" else [0.0] * len(addresses)
        return parcels.deal(shares, addresses, paces)

    def _express(self, name: str, dealt: Sequence[Sequence[Parcel]]) -> list[Outcome] | None:
        roster = self.crew.roster
        if (
            name not in self._quick
            or len(dealt) > jobs.FAN_IN
            or roster.client.direct_to_workers is False
            or time.monotonic() < self._shunned_until
            or not all(job.repeatable for share in dealt for parcel in share for job in parcel.jobs)
        ):
            return None
        if (outcomes := express.call(roster, self.crew.token, dealt)) is None:
            self._shunned_until = time.monotonic() + _SHUNNED * 2**self._failures
        self._failures = self._failures + 1 if outcomes is None else 0
        return outcomes

    def _release_soon(self, tasks: list[Any]) -> None:
        # A client sends at most one batch of messages in 10 ms. Releasing these results now would
        # make the next graph wait for that, so they are released just after it has gone, or in a
        # second if none comes.
        self._spent = tasks
        if loop := self.crew.roster.client.loop:
            loop.add_callback(loop.call_later, 1, tasks.clear)

    def close(self) -> None:
        self._spent.clear()
        self.crew.forget()
