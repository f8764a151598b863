"""The progress of a run: a live line on a terminal, and plain lines elsewhere."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.progress import DownloadColumn, TransferSpeedColumn
from rich.progress import Progress as Bar
from rich.spinner import Spinner
from rich.text import Text

from mpdist.cli.console import say
from mpdist.result import Progress

#: Without a terminal, a line is written for each new stage, and otherwise this often, in seconds.
_INTERVAL = 5.0


def describe(now: Progress) -> str:
    proven = now.upper_bound if now.lower_bound is None else now.lower_bound
    bound = "none" if proven is None else f"{proven:.6g}"
    return (
        f"{now.method} stage {now.stages}  objective {now.objective:.6g}  bound {bound}  "
        f"residual {now.residual:.4g}  passes {now.passes:.4g}  "
        f"{now.calls / (now.seconds or 1):.3g} calls/s  {now.seconds:.1f} s"
    )


class _Lines:
    def __init__(self) -> None:
        self._last: Progress | None = None

    def __call__(self, now: Progress) -> None:
        last = self._last
        if last is None or now.stages != last.stages or now.seconds >= last.seconds + _INTERVAL:
            say(describe(now))
            self._last = now


@contextmanager
def display() -> Iterator[Callable[[Progress], None]]:
    console = Console(stderr=True)
    if not console.is_interactive:
        yield _Lines()
        return
    spinner = Spinner("dots", "first pass")
    with Live(spinner, console=console, transient=True, refresh_per_second=8):
        yield lambda now: spinner.update(text=Text(describe(now)))


def size_text(size: float) -> str:
    power = min(5, int(math.log10(max(size, 1) * 1.0005)) // 3)
    return f"{size / 1000**power:.3g} {' kMGTP'[power].strip()}B"


@contextmanager
def bytes_done(verb: str) -> Iterator[Callable[[int, int], None]]:
    console = Console(stderr=True)
    if console.is_interactive:
        columns = *Bar.get_default_columns(), DownloadColumn(), TransferSpeedColumn()
        with Bar(*columns, console=console, transient=True) as bar:
            task = bar.add_task(verb, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    due = 0.0

    def line(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due or done == total:
            say(f"{verb} {size_text(done)} of {size_text(total)}")
            due = time.monotonic() + _INTERVAL

    yield line
