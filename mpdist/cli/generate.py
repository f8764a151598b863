"""`mpdist generate`."""

import shlex
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import mpdist
from mpdist.cli import options, progress
from mpdist.cli.console import say, show
from mpdist.errors import InputError, StoreError


def generate(
    out: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    shape: options.Shape = "32000x64000",
    p: options.Fit = "2",
    seed: options.Seed = 0,
    nonzeros: Annotated[
        int | None, typer.Option(help="Of the signal.", show_default="as in the paper")
    ] = None,
    store: Annotated[
        bool, typer.Option("--store", help="Also write the matrix, as a float32 native store.")
    ] = False,
) -> None:
    """Write a test instance with a planted sparse signal, and print the command that solves it."""
    from mpdist.experiments import instances
    from mpdist.sources.specs import parse_shape

    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder; choose another")
    instance = instances.planted(parse_shape(shape), p, seed, nonzeros)
    folder, matrix = out.absolute() if str(out).startswith("-") else out, instance.spec
    if store:
        matrix = str(folder / "A.zarr")
        with progress.bytes_done("written") as callback:
            mpdist.ingest(instance.spec, matrix, dtype="float32", callback=callback)
    try:
        out.mkdir(parents=True, exist_ok=True)
        np.save(out / "b.npy", instance.b)
        np.save(out / "signal.npy", instance.signal)
        (out / "matrix.txt").write_text(instance.spec + "\n")
    except OSError as error:
        raise StoreError(f"cannot write to {out}: {error}") from error
    say(f"wrote b.npy, signal.npy and the matrix's spec, matrix.txt, to {out}. To solve:")
    fit = f"--p {instance.p:g} --delta {instances.DELTA} --eps {instances.EPS}"
    files = shlex.join([matrix, str(folder / "b.npy")])
    show(f"mpdist solve {files} {fit} --out {shlex.quote(str(folder / 'run'))}")
