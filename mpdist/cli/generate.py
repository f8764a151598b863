"""`mpdist generate`."""

import shlex
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import mpdist
from mpdist import _checks
from mpdist.cli import options, progress
from mpdist.cli.console import say, show
from mpdist.errors import InputError, StoreError

_PROBLEMS = ["basis-pursuit", "matrix-completion", "image-decomposition"]


def generate(
    out: Annotated[
        Path, typer.Argument(help="A new or empty folder, for the files of the instance.")
    ],
    problem: Annotated[
        str, typer.Option(help=f"The kind of instance: {', '.join(_PROBLEMS)}.")
    ] = _PROBLEMS[0],
    shape: Annotated[
        str | None,
        typer.Option(
            metavar="MxN",
            help="The numbers of rows and columns of the matrix or the image.",
            show_default="32000x64000, or else 128x128",
        ),
    ] = None,
    p: options.Fit = "2",
    seed: options.Seed = 0,
    nonzeros: Annotated[
        int | None,
        typer.Option(
            help="The number of nonzeros in the planted signal of basis-pursuit.",
            show_default="as in the paper",
        ),
    ] = None,
    store: Annotated[
        bool, typer.Option("--store", help="Also write the matrix, as a float32 native store.")
    ] = False,
) -> None:
    """Write a test instance by a paper's recipe, and print the command that solves it."""
    from mpdist.sources.generators.specs import parse_shape

    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder; choose another")
    pursuit = _checks.choice("problem", problem, _PROBLEMS) == _PROBLEMS[0]
    if not pursuit and (store or nonzeros or p != "2"):
        raise InputError("--p, --nonzeros and --store are for --problem basis-pursuit")
    sides = parse_shape(shape or ("32000x64000" if pursuit else "128x128"))
    folder = out.absolute() if str(out).startswith("-") else out
    seed = _checks.integer("seed", seed, least=0)
    try:
        words = (
            _pursuit(folder, sides, p, seed, nonzeros, store)
            if pursuit
            else _sum(folder, problem, sides, seed)
        )
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(f"cannot write to {out}: {error}") from error
    say(f"wrote {', '.join(sorted(path.name for path in out.iterdir()))} to {out}. To solve:")
    show(shlex.join(map(str, ["mpdist", "solve", *words, "--out", folder / "run"])))


def _pursuit(
    folder: Path, shape: tuple[int, int], p: str, seed: int, nonzeros: int | None, store: bool
) -> list[object]:
    from mpdist.experiments import instances

    instance = instances.planted(shape, p, seed, nonzeros)
    if store:
        with progress.bytes_done("written") as callback:
            mpdist.ingest(instance.spec, folder / "A.zarr", dtype="float32", callback=callback)
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "b.npy", instance.b)
    np.save(folder / "signal.npy", instance.signal)
    (folder / "matrix.txt").write_text(instance.spec + "\n")
    fit = "--p", f"{instance.p:g}", "--delta", instances.DELTA, "--eps", instances.EPS
    return [folder / "A.zarr" if store else instance.spec, folder / "b.npy", *fit]


def _sum(folder: Path, name: str, shape: tuple[int, int], seed: int) -> list[object]:
    from mpdist.experiments import composite_instances as instances

    folder.mkdir(parents=True, exist_ok=True)
    if name == "image-decomposition":
        picture = instances.image(shape, seed)
        np.save(file := folder / "image.npy", picture.image)
        return [
            file,
            "--problem",
            name,
            "--nuclear",
            picture.nuclear,
            "--l1",
            picture.l1,
            "--tv",
            picture.tv,
        ]
    cells = instances.completion(shape, seed)
    np.save(
        file := folder / "observed.npy", np.column_stack([cells.rows, cells.cols, cells.values])
    )
    weights = "--nuclear", cells.nuclear, "--l1", cells.l1
    return [file, "--problem", name, "--shape", f"{shape[0]}x{shape[1]}", *weights]
