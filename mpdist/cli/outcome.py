"""A result in words, and as an exit code."""

import json
from typing import NoReturn

import typer

from mpdist.cli.console import show
from mpdist.result import Result, Status

EXIT_CODES = {Status.SOLVED: 0, Status.LIMIT: 3, Status.INFEASIBLE: 4, Status.INTERRUPTED: 130}


def describe(result: Result) -> str:
    names = "objective", "lower_bound", "upper_bound", "residual", "intercept", "deviation"
    figures = {name.replace("_", " "): getattr(result, name) for name in names}
    return (
        f"{result.status}: {result.message}\n"
        + "".join(
            f"  {name:<13}{value:.8g}\n" for name, value in figures.items() if value is not None
        )
        + f"  method       {result.method}: {result.reason}\n"
        f"  work         {result.passes:.4g} passes, {result.calls} calls, "
        f"{result.stages} stages, {result.seconds:.2f} s"
    )


def finish(result: Result, as_json: bool) -> NoReturn:
    from mpdist.runs.folder import summary

    show(json.dumps(summary(result), indent=2) if as_json else describe(result))
    raise typer.Exit(EXIT_CODES[result.status])
