"""Dask tasks that are pinned to a worker: making a graph of them, and following each."""

import concurrent.futures
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task
from distributed import KilledWorker
from distributed.worker import get_data_from_worker

from mpdist.execution.dask.membership import Membership
from mpdist.execution.dask.worker_state import Outcome


class PinnedGraph:
    """Tasks under fresh keys, each pinned to a worker."""

    def __init__(self) -> None:
        self.addresses: dict[str, str] = {}
        self.earlier: dict[str, Any] = {}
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
        return key

    def build(self) -> HighLevelGraph:
        return HighLevelGraph(self._layers, self._needs)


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

    return PendingTask(address, task, membership.spawn(outcome))
