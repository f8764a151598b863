"""Where the command writes: results to stdout, everything else to stderr."""

import sys

import typer


def _printable(text: str) -> str:
    """Users' text stays text: a control character in a file name must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def show(text: str) -> None:
    typer.echo(_printable(text))


def say(text: str) -> None:
    typer.echo(_printable(text), file=sys.stderr)
