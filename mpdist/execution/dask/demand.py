"""Letting an adaptive cluster see that there is work.

It scales on the tasks that wait or run. Ours are brief, or bypass the scheduler, and there are none
before a worker is there. So for as long as the work lasts, it is announced by tasks that no worker can
run. They go with the client, even if its process is killed.
"""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

from distributed import Client, get_worker, secede

PREFIX = "mpdist-demand"
#: Dask takes an unknown task to last 0.5 s, and by default wants a thread for each 5 s of tasks.
_TASKS_FOR_A_THREAD = 10
#: A pass is worth one thread for so many entries of its cost, within these limits.
_WORTH_A_THREAD, _FEWEST, _MOST = 1 << 30, 2, 100
#: Between requests that belong to no solve, it lasts for so many seconds.
_LINGER = 1.0

_OF_CLIENT: WeakKeyDictionary[Client, "Demand"] = WeakKeyDictionary()


def of(client: Client) -> "Demand":
    return _OF_CLIENT.setdefault(client, Demand())


def threads_for(pass_cost: float) -> int:
    return min(max(_FEWEST, int(pass_cost / _WORTH_A_THREAD)), _MOST)


class Demand:
    def __init__(self) -> None:
        self._lock, self._holders, self._rounds = threading.Lock(), 0, 0
        self._tasks: list[Any] = []
        #: Since when it has stood without a break.
        self.since = float("inf")

    @contextmanager
    def kept(self, client: Client, *, lingering: bool = False) -> Iterator[None]:
        """What is announced meanwhile stands until the last of those that keep it is done."""
        _give_up_thread()
        with self._lock:
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders, self._rounds = self._holders - 1, self._rounds + 1
                last, rounds = not self._holders, self._rounds
            if last and lingering and (loop := client.loop):
                loop.add_callback(loop.call_later, _LINGER, self.end, rounds)
            elif last:
                self.end()

    def announce(self, client: Client, threads: int) -> None:
        with self._lock:
            if (count := threads * _TASKS_FOR_A_THREAD - len(self._tasks)) > 0:
                keys = [f"{PREFIX}-{uuid.uuid4().hex}" for _ in range(count)]
                self._tasks += client.map(abs, range(count), key=keys, resources={PREFIX: 1})
                self.since = min(self.since, time.monotonic())

    def end(self, after: int | None = None) -> None:
        """Unless it is being kept, or has been again `after` so many times."""
        with self._lock:
            if not self._holders and after in (None, self._rounds):
                self._tasks, self.since = [], float("inf")


def _give_up_thread() -> None:
    """A driver inside a task leaves the worker's pool, where its own jobs may need its place."""
    with suppress(ValueError, KeyError, AttributeError):  # It is in no task, or has left already.
        get_worker()
        secede()
