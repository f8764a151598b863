"""SIGTERM, which batch systems send before they kill, handled like Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Terminated(KeyboardInterrupt):
    """The process got SIGTERM."""


@contextmanager
def sigterm_interrupts() -> Iterator[list[int]]:
    """Raise `Terminated` at the first SIGTERM, unless the program has a handler of its own.

    Yields the signals received so far.
    """
    received: list[int] = []

    def handler(number: int, frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # Later ones must not cut the checkpoint short.
            raise Terminated

    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield received
        return
    signal.signal(signal.SIGTERM, handler)
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
