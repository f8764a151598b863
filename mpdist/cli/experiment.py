"""`mpdist experiment`."""

from pathlib import Path
from typing import Annotated

import typer

import mpdist
from mpdist.cli import options
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import say, show
from mpdist.cli.grouping import grouped
from mpdist.errors import InputError

app = typer.Typer(help="Run an experiment, and write its table and its plot.", no_args_is_help=True)

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the table and the plot.")]


@app.command()
@grouped
def scaling(
    cluster: Cluster,
    out: Out,
    counts: Annotated[str, typer.Option(metavar="1,2,4", help="Numbers of workers.")] = "1,2",
    source: Annotated[str, typer.Option(help="The matrix.")] = "rademacher:64000x128000",
    repeats: Annotated[int, typer.Option(min=1, help="Timed passes for each figure.")] = 5,
    array: options.ArrayName = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Strong and weak scaling of a pass, beside what the cost model predicts."""
    from mpdist.experiments import scaling as experiment
    from mpdist.experiments.output import Output

    parts = [part.strip() for part in counts.split(",")]
    if not all(part.isdecimal() and int(part) for part in parts):
        raise InputError(f"--counts must list numbers of workers, like 1,2,4, not {counts!r}")
    numbers, output = sorted(set(map(int, parts))), Output(out, "scaling")
    storage = options.storage_options(storage_option)
    opened = mpdist.open_matrix(source, array=array, storage_options=storage, memory=cluster.memory)
    with cluster.client(numbers[-1]) as client:
        points = []
        for point in experiment.measure(
            mpdist.open_matrix(opened, client=client), numbers, repeats
        ):
            say(f"{point.scaling} scaling, {point.workers} worker(s): {point.seconds:.3g} s a pass")
            points.append(point)
    show(experiment.write(points, output))
