"""Dask tasks that are pinned to a worker: making a graph of them, and following each."""

import concurrent.futures
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task
from dask.utils import parse_bytes
from distributed import KilledWorker, get_worker

from mpdist.execution.dask import internals
from mpdist.execution.dask.membership import Membership
from mpdist.execution.dask.worker_state import Outcome

_LARGE = "distributed.admin.large-graph-warning-threshold"
#: More than the bytes of a graph beside its tasks.
_ENVELOPE = 1 << 20
_QUIETENING = threading.Lock()


class PinnedGraph:
    """Tasks under fresh keys, each pinned to a worker."""

    def __init__(self) -> None:
        self.addresses: dict[str, str] = {}
        self.earlier: dict[str, Any] = {}
        self._tasks: list[Task] = []
        self._layers: dict[str, Any] = {}
        self._needs: dict[str, set[str]] = {}

    def given(self, future: Any, address: str) -> None:
        self.earlier[future.key], self.addresses[future.key] = future, address

    def add(self, name: str, address: str, function: Callable[..., Any], *arguments: Any) -> str:
        key = fresh_key(name)
        task = Task(key, function, *arguments)
        self._layers[key] = MaterializedLayer({key: task}, {"workers": [address]})
        self._needs[key] = {str(needed) for needed in task.dependencies if needed in self._layers}
        self.addresses[key] = address
        self._tasks.append(task)
        return key

    @contextmanager
    def unremarked(self) -> Iterator[None]:
        """Dask advises scattering what a large graph holds, which differs on every call here.

        Only a global setting quietens it. That is changed for a large graph alone, and by one thread at
        a time, since changes that overlap would restore each other's values.
        """
        buffers: list[pickle.PickleBuffer] = []
        size = len(pickle.dumps(self._tasks, 5, buffer_callback=buffers.append))
        size += sum(buffer.raw().nbytes for buffer in buffers)
        with _QUIETENING:
            if size + _ENVELOPE > parse_bytes(dask.config.get(_LARGE, "1TB")):
                with dask.config.set({_LARGE: "1TB"}):
                    yield
                return
        yield

    def build(self) -> HighLevelGraph:
        return HighLevelGraph(self._layers, self._needs)


def prepare_worker() -> None:
    """For a task that runs a whole solve, and so registers no matrix with its worker."""
    internals.guard_profiler(get_worker())


def fresh_key(name: str) -> str:
    return f"mpdist-{name}-{uuid.uuid4().hex}"


@dataclass
class PendingTask:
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


def follow(membership: Membership, address: str, task: Any, *, fetch: bool) -> PendingTask:
    """Follow a task on the worker at `address`. With `fetch`, bring its outcome here too."""
    client: Any = membership.client

    async def outcome() -> Outcome | bool:
        error = await task.exception()
        if task.cancelled() or isinstance(error, KilledWorker):
            return False
        if error is not None:
            raise error
        if not fetch:
            return True
        try:
            return await internals.fetch(client, task, address)  # type: ignore[no-any-return]
        except OSError:
            return False

    return PendingTask(address, task, membership.spawn(outcome))
