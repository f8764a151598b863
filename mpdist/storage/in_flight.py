"""The threads on which a process waits for its remote requests."""

import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

#: So many requests hide a bucket's latency. More would only queue for the network.
MOST = 64

_THREAD = threading.local()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST, "mpdist-request")


if hasattr(os, "register_at_fork"):  # A forked child has the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def queued_at() -> float:
    """When this thread's request joined the queue, if it came from there."""
    return float(getattr(_THREAD, "queued_at", math.inf))


def submit(request: Callable[..., T], *arguments: Any) -> Future[T]:
    now = time.monotonic()

    def run() -> T:
        _THREAD.queued_at = now
        return request(*arguments)

    return _pool().submit(run)


def each(request: Callable[[Any], T], items: Sequence[Any], *, remote: bool = True) -> list[T]:
    """All at once, if they are remote. A thread of the pool makes its own in turn."""
    if not remote or len(items) < 2 or queued_at() < math.inf:
        return list(map(request, items))
    futures = [submit(request, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()
