"""How a command that solves ends."""

import json
from typing import NoReturn

import typer

from mpdist.cli.console import show
from mpdist.result import Result, Status

EXIT_CODES = {Status.SOLVED: 0, Status.LIMIT: 3, Status.INFEASIBLE: 4, Status.INTERRUPTED: 130}


def finish(result: Result, as_json: bool) -> NoReturn:
    from mpdist.runs.folder import summary

    show(json.dumps(summary(result), indent=2) if as_json else repr(result))
    raise typer.Exit(EXIT_CODES[result.status])
