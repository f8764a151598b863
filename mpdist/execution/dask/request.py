"""One request as Dask tasks, seen through to its end whatever happens to the workers.

Tasks are pinned to their worker, where the blocks are cached, and the driver does what Dask will not do
for pinned tasks: a share whose worker is lost, or is far behind the others, is assigned again. Tries
race, and they give the same bits, so no sum depends on which of them wins.
"""

import concurrent.futures
import itertools
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from dask.task_spec import DataNode, TaskRef

from mpdist.errors import ClusterLostError
from mpdist.execution import reduction
from mpdist.execution.dask import worker_state
from mpdist.execution.dask.balancing import Assignment
from mpdist.execution.dask.membership import POLL
from mpdist.execution.dask.pool import WorkerPool
from mpdist.execution.dask.tasks import PendingTask, PinnedGraph, follow
from mpdist.execution.dask.worker_state import Outcome
from mpdist.execution.jobs import Job, SourceMissingError

#: A share is tried this often. More lost workers than that suggest that it is what kills them.
_TRIES = 6
#: A share is overdue at this many times the slowest of those that are done.
_OVERDUE = 3


@dataclass
class _Try:
    assignments: list[Assignment]
    pending: list[PendingTask]
    started: float


class Request:
    def __init__(self, pool: WorkerPool, name: str, shares: Sequence[list[Assignment]]) -> None:
        self._pool, self._membership, self._name = pool, pool.membership, name
        #: Whether the results are summed on the workers, and so stay there until then.
        self._in_tree = len(shares) > reduction.FAN_IN
        self._tries: list[list[_Try]] = [[] for _ in shares]
        self._sums: list[PendingTask] = []
        self._took: dict[int, float] = {}
        self.tasks: list[Any] = []
        self._start(dict(enumerate(shares)))

    @property
    def assignments(self) -> list[Assignment]:
        return [
            assignment for tries in self._tries for one in tries for assignment in one.assignments
        ]

    def outcomes(self) -> list[Outcome]:
        """Sums of neighbouring shares, in order."""
        while True:
            winners = [self._winner(index) for index in range(len(self._tries))]
            if None in winners:
                self._repair([index for index, winner in enumerate(winners) if winner is None])
            elif (sums := self._summed([one for one in winners if one])) is not None:
                self._mark_stragglers()
                return sums
            self._wait(self._unfinished(index for index, one in enumerate(winners) if not one))

    def close(self) -> None:
        for pending in itertools.chain(
            self._sums, *(one.pending for tries in self._tries for one in tries)
        ):
            pending.watch.cancel()

    def _unfinished(self, shares: Iterable[int]) -> list[PendingTask]:
        tries = (one for index in shares for one in self._tries[index])
        return [pending for one in tries for pending in one.pending if not pending.watch.done()]

    def _wait(self, pending: Sequence[PendingTask]) -> None:
        watches = [item.watch for item in pending]
        if concurrent.futures.wait(watches, POLL, concurrent.futures.FIRST_EXCEPTION).not_done:
            self._membership.refresh()

    def _alive(self, pending: PendingTask) -> bool:
        safe = pending.finished and not self._in_tree
        return safe or (not pending.lost and pending.address in self._membership.present)

    def _winner(self, index: int) -> _Try | None:
        for one in self._tries[index]:
            if all(pending.finished and self._alive(pending) for pending in one.pending):
                self._took.setdefault(index, time.monotonic() - one.started)
                return one
        return None

    def _repair(self, open_shares: list[int]) -> None:
        """Try again those shares that have no living try, or are overdue while threads are idle."""
        now, lost, late, starved = time.monotonic(), [], [], []
        silence, limit = self._membership.worker_silence, self._due(len(open_shares))
        for index in open_shares:
            tries = self._tries[index]
            if not (living := [one for one in tries if all(map(self._alive, one.pending))]):
                lost.append(index)
                continue
            starved.append(min(self._starved(one.pending, one.started) for one in living))
            overdue = limit and now - tries[-1].started > limit * len(tries)
            if len(tries) < _TRIES and (overdue or (starved[-1] > silence and self._pool.movable)):
                late += [index] * all(job.repeatable for job in self._jobs(index))
        self._membership.check_starved(max(starved, default=0))
        if not lost and not late:
            return
        if not self._pool.movable:
            self._mark_stragglers()
            raise SourceMissingError
        if any(len(self._tries[index]) >= _TRIES for index in lost):
            self._membership.check_client()
            raise ClusterLostError(
                f"one part of the matrix has lost {_TRIES} workers in a row; if they ran out of "
                "memory, raise their limit or lower memory"
            )
        threads = self._pool.available_threads()
        busy = {pending.address for pending in self._unfinished(open_shares)}
        idle = [address for address in threads if address not in busy]
        turns = itertools.cycle(idle or threads)
        self._start(
            {
                index: [Assignment(next(turns), [job]) for job in self._jobs(index)]
                for index in lost + (late if idle else [])
            }
        )

    def _due(self, unfinished: int) -> float | None:
        """The seconds after which a share is overdue, if that can be told yet."""
        if len(self._tries) == 1:  # There is no other to compare it with.
            return self._membership.worker_wait if self._pool.movable else None
        if 2 * unfinished > len(self._tries) or not self._took:
            return None
        return max(self._membership.worker_silence, _OVERDUE * max(self._took.values()))

    def _starved(self, pending: Sequence[PendingTask], started: float) -> float:
        """For how long one of these tasks has been kept from a thread by others than ours."""
        idle = (
            self._membership.unemployed.get(p.address, 0) for p in pending if not p.watch.done()
        )
        return min(time.monotonic() - started, max(idle, default=0))

    def _jobs(self, index: int) -> list[Job]:
        return [job for assignment in self._tries[index][0].assignments for job in assignment.jobs]

    def _mark_stragglers(self) -> None:
        now = time.monotonic()
        for one in itertools.chain(*self._tries):
            for assignment, pending in zip(one.assignments, one.pending, strict=True):
                if not pending.watch.done() and now - one.started > self._membership.worker_silence:
                    done = follow(self._membership, pending.address, pending.task, fetch=False)
                    self._pool.mark_straggler(assignment, now - one.started, done)

    def _start(self, shares: dict[int, list[Assignment]]) -> None:
        if not shares:
            return
        graph, name, matrix_id = PinnedGraph(), self._name, self._pool.matrix_id
        keys = [
            graph.add(
                name, a.address, worker_state.run, matrix_id, a.number, DataNode(None, a.jobs)
            )
            for assignments in shares.values()
            for a in assignments
        ]
        pending = iter(self._submit(graph, keys, fetch=not self._in_tree))
        for index, assignments in shares.items():
            self._tries[index].append(
                _Try(assignments, [next(pending) for _ in assignments], time.monotonic())
            )

    def _summed(self, winners: Sequence[_Try]) -> list[Outcome] | None:
        """None if a worker was lost on the way."""
        if not self._in_tree:
            return [worker_state.add(*_fetched(one.pending)) for one in winners]
        if len(self._sums) > _TRIES * reduction.FAN_IN:
            raise ClusterLostError("the workers keep losing their results; see their logs")
        graph, inputs = PinnedGraph(), [pending for one in winners for pending in one.pending]
        for pending in inputs:
            graph.given(pending.task, pending.address)

        def total(keys: Sequence[str]) -> str:
            if len(keys) == 1:
                return keys[0]
            return graph.add("sum", graph.addresses[keys[0]], worker_state.add, *map(TaskRef, keys))

        keys = [total([pending.task.key for pending in one.pending]) for one in winners]
        while len(keys) > reduction.FAN_IN:
            keys = [total(group) for group in reduction.groups(keys)]
        self._sums += (sums := self._submit(graph, keys, fetch=True))
        started = time.monotonic()
        while not all(pending.finished for pending in sums):
            self._membership.check_starved(self._starved(sums, started))
            if not all(map(self._alive, (*inputs, *sums))):
                time.sleep(POLL)
                self._membership.refresh()
                return None
            self._wait(sums)
        return _fetched(sums)

    def _submit(self, graph: PinnedGraph, keys: list[str], *, fetch: bool) -> list[PendingTask]:
        self._membership.check_client()
        fresh = [key for key in keys if key not in graph.earlier]
        with graph.unremarked():
            futures = self._membership.client.get(graph.build(), fresh, sync=False)
        self.tasks += futures
        known = graph.earlier | dict(zip(fresh, futures, strict=True))
        return [
            follow(self._membership, graph.addresses[key], known[key], fetch=fetch) for key in keys
        ]


def _fetched(pending: Sequence[PendingTask]) -> list[Outcome]:
    return [outcome for item in pending if not isinstance(outcome := item.watch.result(), bool)]
