"""The `mpdist` command: its subcommands, and how their failures become exit codes."""

import logging
import os
import sys
import warnings
from typing import Annotated

import typer

import mpdist
from mpdist.cli import (
    check,
    demo,
    experiment,
    generate,
    info,
    ingest,
    options,
    predict,
    report,
    resume,
    solve,
    status,
)
from mpdist.cli.console import say
from mpdist.driver.signals import sigterm_interrupts
from mpdist.errors import InputError, NotSolvedWarning, StoreError, TransientError
from mpdist.storage.secrets import public_url

app = typer.Typer(
    help="Certified l1 minimisation for matrices too big for memory.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo.demo)
app.command()(generate.generate)
app.command()(ingest.ingest)
app.command()(info.info)
app.command()(solve.solve)
app.command()(resume.resume)
app.command()(status.status)
app.command()(predict.predict)
app.command()(report.report)
app.command()(experiment.experiment)
cluster = typer.Typer(help="Look at a Dask cluster.", no_args_is_help=True)
cluster.command()(check.check)
app.add_typer(cluster, name="cluster")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"mpdist {mpdist.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version of mpdist."),
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show the traceback of an error. It may stand anywhere.")
    ] = False,
) -> None:
    pass


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"warning: {record.getMessage()}")


#: EX_TEMPFAIL of sysexits.h.
_TRY_AGAIN = 75
_LOG = _Warnings(logging.WARNING)


def main() -> None:
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    debug = len(arguments) < len(sys.argv) - 1
    if not debug:
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    warnings.simplefilter("ignore", NotSolvedWarning)  # The status is printed anyway.
    logging.getLogger("mpdist").addHandler(_LOG)
    try:
        options.refuse_stray_pairs(arguments)
        with sigterm_interrupts():
            app(arguments, prog_name="mpdist")
    except SystemExit as stop:
        # Python would wait for the threads to finish a pass that nobody wants any more.
        if (
            stop.code == 130
            and (threads := sys.modules.get("mpdist.execution.threads"))
            and threads.busy()
        ):
            sys.stdout.flush()
            os._exit(130)
        raise
    except Exception as error:
        if debug:
            raise
        text = public_url(" ".join(str(error).split()))
        if not isinstance(error, InputError | StoreError):
            text = f"{type(error).__name__}: {text} (--debug shows where)"
        say(f"error: {text}")
        if isinstance(error, TransientError):
            sys.exit(_TRY_AGAIN)
        sys.exit(2 if isinstance(error, InputError) else 1)
