"""The `mpdist` command: its subcommands, and how their failures become exit codes."""

import sys
import warnings
from typing import Annotated

import typer

import mpdist
from mpdist.cli import demo, generate, info, ingest, options, solve
from mpdist.cli.console import say
from mpdist.errors import InputError, NotSolvedWarning, StoreError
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


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"mpdist {mpdist.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show tracebacks. May stand anywhere.")
    ] = False,
) -> None:
    pass


def main() -> None:
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    debug = len(arguments) < len(sys.argv) - 1
    if not debug:
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    warnings.simplefilter("ignore", NotSolvedWarning)  # The status is printed anyway.
    try:
        options.refuse_stray_pairs(arguments)
        app(arguments, prog_name="mpdist")
    except Exception as error:
        if debug:
            raise
        text = public_url(" ".join(str(error).split()))
        if not isinstance(error, InputError | StoreError):
            text = f"{type(error).__name__}: {text} (--debug shows where)"
        say(f"error: {text}")
        sys.exit(2 if isinstance(error, InputError) else 1)
