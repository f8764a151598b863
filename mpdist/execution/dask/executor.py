"""Running a request on the workers: who does what, and by which route."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from mpdist import _clock
from mpdist.execution import reduction
from mpdist.execution.dask import balancing, direct_calls
from mpdist.execution.dask.balancing import Assignment
from mpdist.execution.dask.pool import Slot, WorkerPool
from mpdist.execution.dask.request import Request
from mpdist.execution.dask.worker_state import Outcome
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult

#: After a failure, no direct call is made for this many seconds, and twice as long each time.
_BACKOFF = 30


class DaskExecutor:
    def __init__(self, pool: WorkerPool) -> None:
        self.pool = pool
        self._finished_tasks: list[Any] = []
        #: The names of the requests that were quick last time.
        self._quick: set[str] = set()
        self._backoff_until, self._failures = 0.0, 0

    def round_trip(self, slots: Sequence[Slot]) -> float:
        """The seconds that the quickest of a few empty requests to these threads takes."""
        empty: list[tuple[int, list[Job]]] = [(index, []) for index in range(len(slots))]
        return _clock.quickest(lambda: self.run("ping", slots, empty, None))

    def run(
        self,
        name: str,
        slots: Sequence[Slot],
        shares: Sequence[tuple[int, Sequence[Job]]],
        meanwhile: Callable[[], None] | None,
    ) -> list[JobResult]:
        """Run each (slot, jobs). Return sums of neighbouring shares, in order."""
        start, assigned = time.perf_counter(), self._assign(name, slots, shares)
        sent = [assignment for share in assigned for assignment in share]
        outcomes = None if meanwhile else self._call_directly(name, assigned)
        if outcomes is None:
            request = Request(self.pool, name, assigned)
            self._finished_tasks.clear()
            try:
                if meanwhile:
                    meanwhile()
                outcomes, sent = request.outcomes(), request.assignments
            finally:
                request.close()
            self._release_soon(request.tasks)
        quick = time.perf_counter() - start < direct_calls.QUICK
        (self._quick.add if quick else self._quick.discard)(name)
        results, reading, compiling = [], 0.0, 0.0
        seconds: dict[int, float] = {}
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
            results.append(outcome.result)
            seconds, reading = seconds | outcome.seconds, reading + outcome.reading
            compiling = max(compiling, outcome.compiling)
        _clock.COMPILING.change(seconds=compiling)
        if not meanwhile:
            _clock.book(start, sum(seconds.values()), reading, len(shares))
        if name == "pass":
            timings = [(one, seconds[one.number]) for one in sent if one.number in seconds]
            self.pool.speeds.record(timings, self.pool.membership.present)
        return results

    def _assign(
        self, name: str, slots: Sequence[Slot], shares: Sequence[tuple[int, Sequence[Job]]]
    ) -> list[list[Assignment]]:
        pool, addresses = self.pool, [slot.address for slot in slots]
        if not pool.movable:
            return [[Assignment(addresses[owner], work)] for owner, work in shares]
        if any(map(pool.is_straggler, addresses)):
            free = pool.available_threads()
            addresses = [
                free[i % len(free)] if pool.is_straggler(a) else a for i, a in enumerate(addresses)
            ]
        paces = pool.speeds.paces(addresses) if name == "pass" else [0.0] * len(addresses)
        return balancing.balance(shares, addresses, paces)

    def _call_directly(
        self, name: str, assigned: Sequence[Sequence[Assignment]]
    ) -> list[Outcome] | None:
        membership = self.pool.membership
        if (
            name not in self._quick
            or len(assigned) > reduction.FAN_IN
            or membership.client.direct_to_workers is False
            or time.monotonic() < self._backoff_until
            or not all(job.repeatable for share in assigned for one in share for job in one.jobs)
        ):
            return None
        if (outcomes := direct_calls.call(membership, self.pool.matrix_id, assigned)) is None:
            self._backoff_until = time.monotonic() + _BACKOFF * 2**self._failures
        self._failures = self._failures + 1 if outcomes is None else 0
        return outcomes

    def _release_soon(self, tasks: list[Any]) -> None:
        # A client sends at most one batch of messages in 10 ms. Releasing these results now would
        # make the next graph wait for that, so they are released just after it has gone, or in a
        # second if none comes.
        self._finished_tasks = tasks
        if loop := self.pool.membership.client.loop:
            loop.add_callback(loop.call_later, 1, tasks.clear)

    def close(self) -> None:
        self._finished_tasks.clear()
        self.pool.forget()
