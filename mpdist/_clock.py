"""Where the time of a run goes."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_THREAD = threading.local()


def reading_seconds() -> float:
    """For which this thread has waited for storage, or decoded what came from it."""
    return float(getattr(_THREAD, "seconds", 0.0))


@contextmanager
def reading() -> Iterator[None]:
    before, start = reading_seconds(), time.perf_counter()
    try:
        yield
    finally:
        _THREAD.seconds = before + time.perf_counter() - start


class _Stopwatch:
    """It runs for as long as any thread has started it."""

    def __init__(self) -> None:
        self._lock, self._running, self._total, self._since = threading.Lock(), 0, 0.0, 0.0

    def change(self, running: int = 0, seconds: float = 0.0) -> float:
        """Returns the total so far."""
        with self._lock:
            now = time.perf_counter()
            self._total += seconds + (now - self._since if self._running > 0 else 0.0)
            self._running, self._since = self._running + running, now
            return self._total


#: For kernels being compiled or loaded, here or on a worker that this process waits for.
COMPILING = _Stopwatch()


def compiling_seconds() -> float:
    return COMPILING.change()


def quickest(action: Callable[[], object], tries: int = 3) -> float:
    """The seconds that the quickest of some tries takes."""
    times = []
    for _ in range(tries):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


@dataclass
class Ledger:
    """Wall-clock seconds of the requests on matrices, as the mean thread spent them."""

    reading: float = 0.0
    computing: float = 0.0
    #: For the scheduler, the network, and the slowest thread.
    waiting: float = 0.0


_LEDGER: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def booking(ledger: Ledger) -> Iterator[None]:
    token = _LEDGER.set(ledger)
    try:
        yield
    finally:
        _LEDGER.reset(token)


def book(start: float, busy: float, read: float, threads: int) -> None:
    """A request that began at `start`, given the sums over its threads."""
    if (ledger := _LEDGER.get()) and busy:
        wall = time.perf_counter() - start
        share = min(wall, busy / threads) / busy
        ledger.reading += share * read
        ledger.computing += share * (busy - read)
        ledger.waiting += wall - share * busy


_PATIENCE: ContextVar[Callable[[], None]] = ContextVar("patience", default=lambda: None)


@contextmanager
def patience(check: Callable[[], None]) -> Iterator[None]:
    """`check` raises if there is no more time to wait."""
    token = _PATIENCE.set(check)
    try:
        yield
    finally:
        _PATIENCE.reset(token)


def check_patience() -> None:
    """For a wait in which nothing is being done for the run."""
    _PATIENCE.get()()
