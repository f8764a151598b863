"""`mpdist experiment`."""

from pathlib import Path
from typing import Annotated

import typer

import mpdist
from mpdist import _checks
from mpdist.cli import options
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import say, show
from mpdist.cli.grouping import grouped
from mpdist.errors import InputError

_NAMES = (
    "The experiment: scaling; a paper's table, which is randomized-l1-table-1 to -3, "
    "survey-table-1.1 "
    "or composite-table-1 to -4; or a .toml file that describes a grid of trials."
)
_SCALING = "Options of scaling"


@grouped
def experiment(
    cluster: Cluster,
    name: Annotated[str, typer.Argument(help=_NAMES)],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the table, its CSV and its plot.")
    ],
    full: Annotated[
        bool,
        typer.Option("--full", help="Run a paper's table at its full size, not at a quick one."),
    ] = False,
    counts: Annotated[
        str | None,
        typer.Option(
            help="The numbers of workers to time, separated by commas.",
            show_default="1,2",
            rich_help_panel=_SCALING,
        ),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(
            help="The matrix whose passes are timed: a path, a URL or a generator spec.",
            show_default="rademacher:64000x128000",
            rich_help_panel=_SCALING,
        ),
    ] = None,
    repeats: Annotated[
        int,
        typer.Option(
            min=1,
            help="How many passes to time for each number of workers.",
            rich_help_panel=_SCALING,
        ),
    ] = 5,
    array: options.ArrayName = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Run an experiment, and write its table and plot. Trials that DIR already holds are skipped."""
    from mpdist.experiments import grids, trials
    from mpdist.experiments.catalogue import TABLES
    from mpdist.experiments.output import Output
    from mpdist.storage.location import Location

    storage, own = options.storage_options(storage_option), name.lower().endswith(".toml")
    if not own:
        _checks.choice("experiment", name, ["scaling", *TABLES])
    if (name != "scaling" and (counts or source or array)) or (full and name not in TABLES):
        raise InputError(
            "--counts, --source and --array are for scaling, and --full for a paper's table"
        )
    if name == "scaling":
        matrix = mpdist.open_matrix(
            source or "rademacher:64000x128000",
            array=array,
            storage_options=storage,
            memory=cluster.memory,
        )
        return _scaling(cluster, matrix, counts or "1,2", repeats, out)
    chosen, most = grids.read(Location(name, storage)) if own else (TABLES[name](full), None)
    output = Output(out, Path(name).stem if own else name)
    with cluster.client(most) as client:
        return show(trials.run(chosen, output, client, say))


def _scaling(
    cluster: Cluster, matrix: "mpdist.Matrix", counts: str, repeats: int, out: Path
) -> None:
    from mpdist.experiments import scaling
    from mpdist.experiments.output import Output

    parts = [part.strip() for part in counts.split(",")]
    if not all(part.isdecimal() and int(part) for part in parts):
        raise InputError(f"--counts must list numbers of workers, like 1,2,4, not {counts!r}")
    numbers, output = sorted(set(map(int, parts))), Output(out, "scaling")
    with cluster.client(numbers[-1]) as client:
        points = scaling.measure(mpdist.open_matrix(matrix, client=client), numbers, repeats, say)
    show(scaling.write(points, output))
