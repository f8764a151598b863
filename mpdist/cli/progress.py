"""The progress of a run: a live line on a terminal, and plain lines elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from mpdist.cli.console import say
from mpdist.result import Progress

#: Without a terminal, a line is written for each new stage, and otherwise this often, in seconds.
_INTERVAL = 5.0


def describe(now: Progress) -> str:
    bound = "none" if now.lower_bound is None else f"{now.lower_bound:.6g}"
    return (
        f"{now.method} stage {now.stages}  objective {now.objective:.6g}  bound {bound}  "
        f"residual {now.residual:.4g}  passes {now.passes:.4g}  "
        f"{now.calls / now.seconds:.3g} calls/s  {now.seconds:.1f} s"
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
