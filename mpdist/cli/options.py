"""Options that several commands share, and the cluster that they describe."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
Source = Annotated[str, typer.Argument(help="A path, a URL or a generator spec.")]
ArrayName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which array of a file or group is the matrix.")
]
StorageOptions = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="For fsspec. May be repeated; dots in KEY nest it."),
]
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


def refuse_stray_pairs(arguments: list[str]) -> None:
    """A second KEY=VALUE after one --storage-option would be quoted in an error, secret and all."""
    for index, argument in enumerate(arguments):
        if argument.partition("=")[0] == "--storage-option":
            following = arguments[index + (1 if "=" in argument else 2) :][:1]
            if following and re.match(r"[\w.]+=", following[0]):
                raise InputError("each KEY=VALUE needs a --storage-option of its own")


def storage_options(pairs: list[str] | None) -> dict[str, Any] | None:
    """Values stay text, since a key may be all digits, but for true, false and JSON objects."""
    options: dict[str, Any] = {}
    for number, pair in enumerate(pairs or [], 1):
        path, equals, text = pair.partition("=")
        *outer, key = path.split(".")
        try:  # No message quotes the option, which may be a secret.
            if not (equals and key):
                raise ValueError
            level = options
            for name in outer:
                level = level.setdefault(name, {})
            flags = {"true": True, "false": False}
            level[key] = json.loads(text) if text[:1] == "{" else flags.get(text.lower(), text)
        except (ValueError, TypeError, AttributeError):
            raise InputError(f"--storage-option number {number} is not a valid KEY=VALUE") from None
    return options or None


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
        size = None if memory is None else budget.parse_size("memory", memory)
        with connect.local_cluster(count, size) as client:
            say(f"started {count} local worker{'s' * (count > 1)}")
            yield client
