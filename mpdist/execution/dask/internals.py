"""All that mpdist uses of distributed beyond its documented interface, each with a way to do without."""

import asyncio
import gc
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

#: What a part that has been moved, renamed or given other arguments raises.
_CHANGED = AttributeError, ImportError, TypeError
_HANDLER = "mpdist_run"


async def workers(client: Any) -> dict[str, dict[str, Any]]:
    """The scheduler's record of each. `Client.scheduler_info` would wait without a deadline."""
    try:
        found = await client.scheduler.identity(n_workers=-1)
    except _CHANGED:
        found = await client.run_on_scheduler(
            lambda dask_scheduler: dask_scheduler.identity(n_workers=-1)
        )
    return dict(found["workers"])


def heartbeat_seconds(count: int) -> float:
    """How often each of so many workers reports."""
    try:
        from distributed.scheduler import heartbeat_interval

        return heartbeat_interval(count)
    except _CHANGED:
        return 2 + count / 200


async def fetch(client: Any, task: Any, address: str) -> Any:
    """The result of a finished task, or False if it is lost.

    `Client.gather` pools its requests, so that one frozen worker would hold up all.
    """
    try:
        from distributed.worker import get_data_from_worker

        if client.direct_to_workers:
            answer: Any = await get_data_from_worker(client.rpc, [task.key], address)
            if task.key in answer.get("data", ()):
                return answer["data"][task.key]
        answer = await client.scheduler.gather(keys=[task.key])
        return answer.get("data", {}).get(task.key, False)
    except _CHANGED:
        return await task


def serve(worker: Any, answer: Callable[[bytes], Callable[[], bytes]]) -> None:
    """Let the worker take direct calls. If it cannot, they fail, and the jobs go as tasks.

    `answer` is called on its event loop, and what that returns on one of its threads.
    """

    async def handler(request: bytes) -> bytes:
        return await asyncio.get_running_loop().run_in_executor(worker.executor, answer(request))

    with suppress(*_CHANGED):
        worker.handlers[_HANDLER] = handler


def guard_profiler(worker: Any) -> None:
    """Keep the garbage collector out of the worker's profiler, which can freeze the whole process.

    The profiler calls `sys._current_frames`. Python 3.11 may collect garbage in there, while it holds
    the lock that every thread needs to start or end (CPython's gh-106883), and a pass starts many.
    """
    if sys.version_info[:2] != (3, 11):
        return
    with suppress(KeyError, *_CHANGED):
        sample = worker.trigger_profile

        def guarded() -> None:
            was_enabled = gc.isenabled()
            gc.disable()
            try:
                sample()
            finally:
                if was_enabled:
                    gc.enable()

        worker.periodic_callbacks["profile"].callback = guarded


def call(client: Any, address: str, request: bytes) -> Awaitable[bytes]:
    return getattr(client.rpc(address), _HANDLER)(request=request)  # type: ignore[no-any-return]


def has_waiting_task(scheduler: Any, prefix: str) -> bool:
    """Whether one whose key starts so has no worker that could run it."""
    try:
        keys = (task.key for task in scheduler.unrunnable)
    except _CHANGED:
        keys = iter(scheduler.tasks)
    return any(isinstance(key, str) and key.startswith(prefix) for key in keys)


async def run_everywhere(scheduler: Any, function: bytes, arguments: bytes) -> None:
    """On all workers. `broadcast` logs an error for each of a cluster that is just closing."""
    call = {"function": function, "args": arguments}
    try:
        calls = [scheduler.rpc(address).run(**call) for address in scheduler.workers]
    except _CHANGED:
        calls = [scheduler.broadcast(msg={"op": "run", **call}, on_error="ignore")]
    await asyncio.gather(*calls, return_exceptions=True)
