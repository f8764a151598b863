"""A result in words, and as an exit code."""

import json
from typing import NoReturn

import typer

from mpdist.cli.console import show
from mpdist.result import Result, Status

EXIT_CODES = {Status.SOLVED: 0, Status.LIMIT: 3, Status.INFEASIBLE: 4, Status.INTERRUPTED: 130}


def describe(result: Result) -> str:
    bound = "none" if result.lower_bound is None else f"{result.lower_bound:.8g}"
    return (
        f"{result.status}: {result.message}\n"
        f"  objective    {result.objective:.8g}\n"
        f"  lower bound  {bound}\n"
        f"  residual     {result.residual:.8g}\n"
        f"  method       {result.method}: {result.reason}\n"
        f"  work         {result.passes:.4g} passes, {result.calls} calls, "
        f"{result.stages} stages, {result.seconds:.2f} s"
    )


def finish(result: Result, as_json: bool) -> NoReturn:
    from mpdist.runs.folder import summary

    show(json.dumps(summary(result), indent=2) if as_json else describe(result))
    raise typer.Exit(EXIT_CODES[result.status])
