"""The threads on which a process waits for its remote requests."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

#: So many requests hide a bucket's latency. More would only queue for the network.
MOST = 64
_NAME = "mpdist-request"


@cache
def pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST, _NAME)


if hasattr(os, "register_at_fork"):  # A forked child has the pool but not its threads.
    os.register_at_fork(after_in_child=pool.cache_clear)


def each(request: Callable[[Any], T], items: Sequence[Any], *, remote: bool = True) -> list[T]:
    """All at once, if they are remote. A thread of the pool makes its own in turn."""
    if not remote or len(items) < 2 or threading.current_thread().name.startswith(_NAME):
        return list(map(request, items))
    return list(pool().map(request, items))
