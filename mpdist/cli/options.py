"""Options that several commands share, and the cluster that they describe."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpdist import _checks
from mpdist.cli.console import say
from mpdist.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_WHERE = "Where it runs (threads of this process by default)"

Fit = Annotated[str, typer.Option("--p", metavar="2|inf", help="The norm of the fit.")]
Seed = Annotated[int, typer.Option(help="The seed of all random choices.")]
Shape = Annotated[str, typer.Option(metavar="MxN", help="Rows and columns.")]
Workers = Annotated[
    int | None, typer.Option(help="Start this many workers on loopback.", rich_help_panel=_WHERE)
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.", rich_help_panel=_WHERE),
]
SchedulerFile = Annotated[
    Path | None, typer.Option(help="Use the scheduler in this file.", rich_help_panel=_WHERE)
]
Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE", help="The budget of one process, like 2GB.", rich_help_panel=_WHERE
    ),
]


@contextmanager
def cluster(
    workers: int | None, scheduler: str | None, scheduler_file: Path | None, memory: str | None
) -> Iterator["Client | None"]:
    given = sum(option is not None for option in (workers, scheduler, scheduler_file))
    if given > 1:
        raise InputError("give only one of --workers, --scheduler and --scheduler-file")
    if not given:
        yield None
        return
    from mpdist.cluster import budget, connect

    if workers is None:
        with connect.attach(scheduler, scheduler_file) as client:
            yield client
    else:
        count = _checks.integer("--workers", workers, least=1)
        size = None if memory is None else budget.parse_memory(memory)
        with connect.local_cluster(count, size) as client:
            say(f"started {count} local worker{'s' * (count > 1)}")
            yield client
