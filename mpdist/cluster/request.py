"""One request as Dask tasks, seen through to its end whatever happens to the workers.

Tasks are pinned to their worker, where the blocks are cached, and the driver does what Dask will not do
for pinned tasks: a share whose worker is lost, or is far behind the others, is dealt out again. Tries
race, and they give the same bits, so no sum depends on which of them wins.
"""

import concurrent.futures
import itertools
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef
from distributed import KilledWorker
from distributed.worker import get_data_from_worker

from mpdist.cluster import jobs, resident
from mpdist.cluster.jobs import SourceMissingError
from mpdist.cluster.parcels import Parcel
from mpdist.cluster.resident import Outcome
from mpdist.cluster.roster import POLL, Roster
from mpdist.errors import ClusterLostError

#: A share is tried this often. More lost workers than that suggest that it is what kills them.
_TRIES = 6
#: A share is overdue at this many times the slowest of those that are done.
_OVERDUE = 3


class Crew(Protocol):
    roster: Roster
    token: str
    #: Whether any worker can do any job.
    movable: bool

    def stand_ins(self) -> list[str]:
        """The address of each thread that can take a job, once there is one."""

    def set_aside(self, parcel: Parcel, seconds: float, done: "Pending") -> None:
        """Give the parcel's worker nothing more until it has finished that parcel."""


@dataclass
class Pending:
    address: str
    #: Dask's future, which keeps the task and its result alive.
    task: Any
    #: Its result is False if the task is lost, and else its outcome, or True if that is not fetched.
    watch: "concurrent.futures.Future[Outcome | bool]"

    @property
    def finished(self) -> bool:
        return self.watch.done() and not self.lost

    @property
    def lost(self) -> bool:
        return self.watch.done() and (self.watch.cancelled() or self.watch.result() is False)


@dataclass
class _Try:
    parcels: list[Parcel]
    pending: list[Pending]
    started: float


class Request:
    def __init__(self, crew: Crew, name: str, shares: Sequence[list[Parcel]]) -> None:
        self._crew, self._roster, self._name = crew, crew.roster, name
        #: Whether the results are summed on the workers, and so stay there until then.
        self._wide = len(shares) > jobs.FAN_IN
        self._tries: list[list[_Try]] = [[] for _ in shares]
        self._sums: list[Pending] = []
        self._took: dict[int, float] = {}
        self.tasks: list[Any] = []
        self._start(dict(enumerate(shares)))

    @property
    def parcels(self) -> list[Parcel]:
        return [parcel for tries in self._tries for one in tries for parcel in one.parcels]

    def outcomes(self) -> list[Outcome]:
        """Sums of neighbouring shares, in order."""
        while True:
            winners = [self._winner(index) for index in range(len(self._tries))]
            if None in winners:
                self._repair([index for index, winner in enumerate(winners) if winner is None])
            elif (sums := self._summed([one for one in winners if one])) is not None:
                self._set_aside_laggards()
                return sums
            self._wait(self._unfinished(index for index, one in enumerate(winners) if not one))

    def close(self) -> None:
        for pending in itertools.chain(
            self._sums, *(one.pending for tries in self._tries for one in tries)
        ):
            pending.watch.cancel()

    def _unfinished(self, shares: Iterable[int]) -> list[Pending]:
        tries = (one for index in shares for one in self._tries[index])
        return [pending for one in tries for pending in one.pending if not pending.watch.done()]

    def _wait(self, pending: Sequence[Pending]) -> None:
        watches = [item.watch for item in pending]
        if concurrent.futures.wait(watches, POLL, concurrent.futures.FIRST_EXCEPTION).not_done:
            self._roster.refresh()

    def _alive(self, pending: Pending) -> bool:
        safe = pending.finished and not self._wide
        return safe or (not pending.lost and pending.address in self._roster.present)

    def _winner(self, index: int) -> _Try | None:
        for one in self._tries[index]:
            if all(pending.finished and self._alive(pending) for pending in one.pending):
                self._took.setdefault(index, time.monotonic() - one.started)
                return one
        return None

    def _repair(self, open_shares: list[int]) -> None:
        """Try again those shares that have no living try, or are overdue while threads are idle."""
        now, lost, late = time.monotonic(), [], []
        judged = 2 * len(open_shares) <= len(self._tries) and self._took
        limit = max(self._roster.silence, _OVERDUE * max(self._took.values())) if judged else None
        for index in open_shares:
            tries = self._tries[index]
            if not any(all(map(self._alive, one.pending)) for one in tries):
                lost.append(index)
            elif limit and len(tries) < _TRIES and now - tries[-1].started > limit * len(tries):
                late += [index] * all(job.repeatable for job in self._jobs(index))
        if not lost and not late:
            return
        if not self._crew.movable:
            self._set_aside_laggards()
            raise SourceMissingError
        if any(len(self._tries[index]) >= _TRIES for index in lost):
            self._roster.check_client()
            raise ClusterLostError(
                f"one part of the matrix has lost {_TRIES} workers in a row; if they ran out of "
                "memory, raise their limit or lower memory"
            )
        threads = self._crew.stand_ins()
        busy = {pending.address for pending in self._unfinished(open_shares)}
        idle = [address for address in threads if address not in busy]
        turns = itertools.cycle(idle or threads)
        self._start(
            {
                index: [Parcel(next(turns), [job]) for job in self._jobs(index)]
                for index in lost + (late if idle else [])
            }
        )

    def _jobs(self, index: int) -> list[jobs.Job]:
        return [job for parcel in self._tries[index][0].parcels for job in parcel.jobs]

    def _set_aside_laggards(self) -> None:
        now = time.monotonic()
        for one in itertools.chain(*self._tries):
            for parcel, pending in zip(one.parcels, one.pending, strict=True):
                if not pending.watch.done() and now - one.started > self._roster.silence:
                    done = self._watched(pending.address, pending.task, fetch=False)
                    self._crew.set_aside(parcel, now - one.started, done)

    def _start(self, shares: dict[int, list[Parcel]]) -> None:
        if not shares:
            return
        graph, token = _Graph(), self._crew.token
        keys = [
            graph.add(self._name, p.address, resident.run, token, p.number, DataNode(None, p.jobs))
            for parcels in shares.values()
            for p in parcels
        ]
        pending = iter(self._submit(graph, keys, fetch=not self._wide))
        for index, parcels in shares.items():
            self._tries[index].append(
                _Try(parcels, [next(pending) for _ in parcels], time.monotonic())
            )

    def _summed(self, winners: Sequence[_Try]) -> list[Outcome] | None:
        """None if a worker was lost on the way."""
        if not self._wide:
            return [resident.add(*_fetched(one.pending)) for one in winners]
        if len(self._sums) > _TRIES * jobs.FAN_IN:
            raise ClusterLostError("the workers keep losing their results; see their logs")
        graph, inputs = _Graph(), [pending for one in winners for pending in one.pending]
        for pending in inputs:
            graph.given(pending.task, pending.address)

        def total(keys: Sequence[str]) -> str:
            if len(keys) == 1:
                return keys[0]
            return graph.add("sum", graph.places[keys[0]], resident.add, *map(TaskRef, keys))

        keys = [total([pending.task.key for pending in one.pending]) for one in winners]
        while len(keys) > jobs.FAN_IN:
            keys = [total(group) for group in jobs.groups(keys)]
        self._sums += (sums := self._submit(graph, keys, fetch=True))
        while not all(pending.finished for pending in sums):
            if not all(map(self._alive, (*inputs, *sums))):
                time.sleep(POLL)
                self._roster.refresh()
                return None
            self._wait(sums)
        return _fetched(sums)

    def _submit(self, graph: "_Graph", keys: list[str], *, fetch: bool) -> list[Pending]:
        self._roster.check_client()
        fresh = [key for key in keys if key not in graph.earlier]
        # The graph holds the vectors, which differ on every call: scattering them would not help.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            futures = self._roster.client.get(graph.build(), fresh, sync=False)
        self.tasks += futures
        known = graph.earlier | dict(zip(fresh, futures, strict=True))
        return [self._watched(graph.places[key], known[key], fetch=fetch) for key in keys]

    def _watched(self, address: str, task: Any, *, fetch: bool) -> Pending:
        client: Any = self._roster.client

        async def outcome() -> Outcome | bool:
            error = await task.exception()
            if task.cancelled() or isinstance(error, KilledWorker):
                return False
            if error is not None:
                raise error
            if not fetch:
                return True
            # Not `Client.gather`, which pools its requests: one frozen worker would hold up all.
            try:
                if client.direct_to_workers:
                    answer: Any = await get_data_from_worker(client.rpc, [task.key], address)
                    if task.key in answer.get("data", ()):
                        return answer["data"][task.key]  # type: ignore[no-any-return]
                answer = await client.scheduler.gather(keys=[task.key])
            except OSError:
                return False
            return answer.get("data", {}).get(task.key, False)  # type: ignore[no-any-return]

        return Pending(address, task, self._roster.spawn(outcome))


def _fetched(pending: Sequence[Pending]) -> list[Outcome]:
    return [outcome for item in pending if not isinstance(outcome := item.watch.result(), bool)]


class _Graph:
    """Tasks under fresh keys, each pinned to a worker."""

    def __init__(self) -> None:
        self.places: dict[str, str] = {}
        self.earlier: dict[str, Any] = {}
        self._layers: dict[str, Any] = {}
        self._needs: dict[str, set[str]] = {}

    def given(self, future: Any, address: str) -> None:
        self.earlier[future.key], self.places[future.key] = future, address

    def add(self, name: str, address: str, function: Callable[..., Any], *arguments: Any) -> str:
        key = fresh_key(name)
        task = Task(key, function, *arguments)
        self._layers[key] = MaterializedLayer({key: task}, {"workers": [address]})
        self._needs[key] = {str(needed) for needed in task.dependencies if needed in self._layers}
        self.places[key] = address
        return key

    def build(self) -> HighLevelGraph:
        return HighLevelGraph(self._layers, self._needs)


def fresh_key(name: str) -> str:
    return f"mpdist-{name}-{uuid.uuid4().hex}"
