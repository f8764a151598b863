"""Which workers can be counted on, and waiting that ends when they no longer can."""

import asyncio
import concurrent.futures
import logging
import time
from collections.abc import Awaitable, Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import dask
from dask.utils import parse_timedelta
from distributed import Client
from distributed.comm.core import CommClosedError

from mpdist import _clock
from mpdist.errors import ClusterLostError, InputError
from mpdist.execution.dask import demand, internals

T = TypeVar("T")

log = logging.getLogger("mpdist")

#: The seconds between two looks at the scheduler's list of workers, at least.
POLL = 0.25
#: The heartbeat metric in which a worker says for how long a block has been overdue.
STALLED = "mpdist_stalled"
#: And that in which it says for how long none of its threads has been doing a job.
UNEMPLOYED = "mpdist_unemployed"
#: A worker has so many seconds more than `worker_wait` to import and to open a matrix.
_START_UP = 120


class WorkerLostError(Exception):
    """A worker that was being waited for is gone or silent."""


class WorkerResources(NamedTuple):
    threads: int
    #: Its memory limit in bytes, or 0.
    memory: int


def _seconds(name: str, default: float) -> float:
    value = dask.config.get(f"mpdist.{name}", default)
    try:
        if (seconds := float(parse_timedelta(value))) > 0:
            return seconds
    except (TypeError, ValueError, KeyError, IndexError):
        pass
    raise InputError(f"Dask's setting mpdist.{name} must be a time above 0, not {value!r}")


class Membership:
    def __init__(self, client: Client) -> None:
        self.client = client
        #: How long to wait for a first worker, a block, or the scheduler.
        self.worker_wait = _seconds("worker-wait", 60)
        #: How long a worker may go unheard before it counts as lost.
        self.worker_silence = _seconds("worker-silence", 10)
        #: The workers that take new tasks.
        self.ready: dict[str, WorkerResources] = {}
        #: Those, and the ones that were ready until just now and may yet finish a task.
        self.present: set[str] = set()
        self._heard: dict[str, tuple[float, float]] = {}
        self._due = self._looked = 0.0
        #: For how long each worker had done no job at its last heartbeat.
        self.unemployed: dict[str, float] = {}
        self.demand = demand.of(client)

    def spawn(self, work: Callable[[], Awaitable[T]]) -> Future[T]:
        """Start it in the client's event loop, where the client's methods are asynchronous."""

        async def run() -> T:
            return await work()

        self.check_client()
        assert self.client.loop is not None
        return asyncio.run_coroutine_threadsafe(run(), self.client.loop.asyncio_loop)  # type: ignore[attr-defined]

    def check_client(self) -> None:
        if self.client.status != "running":
            raise ClusterLostError("the Dask client is closed, or has lost its scheduler")

    def refresh(self) -> None:
        """Ask the scheduler, unless that was done a moment ago."""
        self.check_client()
        if (start := time.monotonic()) < self._due:
            return
        workers = self.ask_scheduler(lambda: internals.workers(self.client))
        now = time.monotonic()
        # The list grows with the cluster. Fetching it takes a fiftieth of the time at most.
        self._due = now + min(max(POLL, 50 * (now - start)), self.worker_silence / 2)
        worker_silence = max(self.worker_silence, 4 * internals.heartbeat_seconds(len(workers)))
        heard, ready = {}, {}
        for address, info in workers.items():
            sound = info["status"] == "running"
            sound &= (info["metrics"].get(STALLED) or 0) < self.worker_wait
            # The scheduler's clock is not ours, so what counts is when its mark last changed.
            mark, when = self._heard.get(address, (info["last_seen"], now))
            heard[address] = (
                (info["last_seen"], now) if sound and mark != info["last_seen"] else (mark, when)
            )
            if sound and now - heard[address][1] < worker_silence:
                ready[address] = WorkerResources(info["nthreads"], info["memory_limit"] or 0)
        present = {address for address, (_, when) in heard.items() if now - when < worker_silence}
        # An adaptive cluster rightly lets workers go between two pieces of work.
        for address in sorted(self.present - present) if self.demand.since <= self._looked else ():
            fate = "does not respond" if address in workers else "has left"
            log.warning("the worker %s %s; going on without it", address, fate)
        self._heard, self.ready, self.present, self._looked = heard, ready, present, now
        self.unemployed = {a: own["metrics"].get(UNEMPLOYED) or 0 for a, own in workers.items()}

    def wait_for(self, count: int) -> None:
        deadline = time.monotonic() + self.worker_wait
        with self.working(count, lingering=True):
            self.refresh()
            while len(self.ready) < count:
                if time.monotonic() > deadline:
                    raise ClusterLostError(
                        f"{len(self.ready)} of {count} worker(s) were ready after "
                        f"{self.worker_wait:g} s; start more, or raise --worker-wait"
                    )
                time.sleep(POLL)
                self.refresh()

    @contextmanager
    def working(self, threads: int, *, lingering: bool) -> Iterator[None]:
        """Meanwhile an adaptive cluster is asked for so many threads, and keeps those that it has."""
        with self.demand.kept(self.client, lingering=lingering):
            if threads:
                self.check_client()
                self.demand.announce(self.client, threads)
            yield

    def knows(self, address: str) -> bool:
        """Whether the scheduler still lists it. A silent worker may come back, with its cache."""
        return address in self._heard

    def check_starved(self, seconds: float) -> None:
        """For a job that has been waiting for a thread for so long."""
        if seconds > 4 * POLL:
            _clock.check_patience()
        if seconds > self.worker_wait:
            raise ClusterLostError(
                f"other tasks have kept the workers' threads for {self.worker_wait:g} s; give the "
                "cluster more threads, or raise --worker-wait"
            )

    def ask_scheduler(self, work: Callable[[], Awaitable[T]]) -> T:
        limit = max(self.worker_wait, self.worker_silence)
        deadline, answer = time.monotonic() + limit, self.spawn(work)
        try:
            while not concurrent.futures.wait([answer], POLL).done:
                self.check_client()
                if time.monotonic() > deadline:
                    raise TimeoutError(f"no answer in {limit:g} s")
            return answer.result()
        except (OSError, concurrent.futures.CancelledError) as error:
            raise ClusterLostError(f"the Dask scheduler is lost: {error}") from error
        finally:
            answer.cancel()

    def ask_workers(
        self, addresses: Collection[str], work: Callable[[], Awaitable[T]], *, queued: bool = False
    ) -> T:
        """Wait for something that needs all of these workers. Raises `WorkerLostError`.

        What is `queued` needs one of their threads.
        """
        answer, start = self.spawn(work), time.monotonic()
        try:
            while not concurrent.futures.wait([answer], POLL).done:
                self.refresh()
                if not self.present.issuperset(addresses):
                    raise WorkerLostError
                if queued:
                    self.check_starved(time.monotonic() - start)
                if time.monotonic() - start > (limit := self.worker_wait + _START_UP):
                    raise ClusterLostError(f"a worker has not answered in {limit:g} s; see its log")
            return answer.result()
        except (OSError, concurrent.futures.CancelledError) as error:
            time.sleep(POLL)  # The scheduler is about to notice, too.
            raise WorkerLostError from error
        finally:
            answer.cancel()

    def run(self, addresses: Collection[str], function: Callable[..., Any], *arguments: Any) -> Any:
        """`Client.run` on these workers. What the function raises comes back as its value."""
        where: Any = {"workers": list(addresses), "on_error": "return"}
        if not addresses:
            return {}
        answers = self.ask_workers(
            addresses, lambda: self.client.run(function, *arguments, **where)
        )
        if any(isinstance(answer, OSError) and _is_comm(answer) for answer in answers.values()):
            time.sleep(POLL)
            raise WorkerLostError
        return answers


def _is_comm(error: OSError) -> bool:
    return type(error) is CommClosedError or "connect to" in str(error)
