"""`mpdist solve`."""

from contextlib import ExitStack
from typing import Annotated

import typer

from mpdist.cli import options, outcome, progress
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.grouping import grouped
from mpdist.cli.paths import Paths
from mpdist.cli.problems import Description, RowFiles
from mpdist.cli.reading import Layout
from mpdist.cli.table import Inputs
from mpdist.cli.tuning import Tuning


@grouped
def solve(
    description: Description,
    paths: Paths,
    tuning: Tuning,
    cluster: Cluster,
    layout: Layout,
    matrix: options.Source,
    b: Annotated[
        str | None,
        typer.Argument(
            help="The file of the right-hand side or of the labels. It may be a table, whose columns "
            "--response, --covariates, --sample-weight, --offset and --folds can name."
        ),
    ] = None,
    eps: Annotated[
        float | None,
        typer.Option(
            help="The absolute accuracy: the gap allowed, or how far the misfit may exceed "
            "--delta.",
            show_default="1e-4 of the objective reached",
        ),
    ] = None,
    seed: options.Seed = 0,
    max_passes: options.MaxPasses = None,
    max_seconds: options.MaxSeconds = None,
    out: Annotated[
        str | None, typer.Option(metavar="RUN", help="The folder for checkpoints and the answer.")
    ] = None,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Carry on, if the folder of --out holds this run already."),
    ] = False,
    checkpoint_seconds: options.CheckpointSeconds = None,
    as_json: options.Json = False,
    b_array: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which array of a file or group is b.")
    ] = None,
    match_rows: Annotated[
        str,
        typer.Option(
            metavar="all|common|position",
            help="If the matrix and another file both name their rows: match all of them by name, "
            "keep those that have an entry in every file, or pair them as they stand.",
        ),
    ] = "all",
    storage_option: options.StorageOptions = None,
    disk_cache: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE",
            help="The local disk that each process may fill with parts of the matrix, like 50GB.",
        ),
    ] = None,
) -> None:
    """Solve a problem, and prove the answer. By default: the least l1 norm with Ax near b."""
    from mpdist.driver import launch
    from mpdist.problems.problem import matrices_of, reopened
    from mpdist.runs.options import Options

    # Everything that can be checked without a cluster is checked before one is started.
    method, storage = tuning.chosen(), options.storage_options(storage_option)
    inputs = Inputs(matrix, layout, storage, cluster.memory, disk_cache)
    stand_in = paths.stands_for(
        description.problem, {"lam": description.lam, "delta": description.delta}
    )
    files = RowFiles(b, b_array, paths.fold_labels, match_rows)
    problem, folds = description.build(inputs, files, stand_in)
    job = paths.job(problem, folds, seed) if stand_in else problem
    with ExitStack() as stack:
        job = reopened(job, client=stack.enter_context(cluster.client()))
        for spread in matrices_of(job):
            stack.enter_context(spread)
        inputs.tell()
        asked = Options(
            method=method,
            eps=eps,
            seed=seed,
            max_passes=max_passes,
            max_seconds=max_seconds,
            callback=stack.enter_context(progress.display()),
            checkpoint_seconds=checkpoint_seconds,
        )
        found = launch.run(job, asked, out, storage, resume=resume)
    outcome.finish(found, as_json, out)
