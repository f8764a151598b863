"""`mpdist resume`."""

from contextlib import ExitStack
from typing import Annotated

import typer

import mpdist
from mpdist.cli import options, outcome, progress
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.grouping import grouped


@grouped
def resume(
    cluster: Cluster,
    run: options.Run,
    max_passes: options.MaxPasses = None,
    max_seconds: options.MaxSeconds = None,
    checkpoint_seconds: options.CheckpointSeconds = None,
    matrix: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="Where the matrix is, if it has moved.")
    ] = None,
    as_json: options.Json = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Carry on a run from its last checkpoint. Budgets count from the beginning of the run."""
    from mpdist.driver import launch
    from mpdist.runs.folder import RunFolder
    from mpdist.runs.recipes import MatrixRecord

    storage = options.storage_options(storage_option)
    folder = RunFolder(run, storage)
    if found := launch.finished(folder):
        outcome.finish(found, as_json, run)
    with ExitStack() as stack:

        def opened(record: MatrixRecord) -> mpdist.Matrix:
            record = record._replace(source=matrix or record.source)
            return record.opened(storage, client=client, memory=cluster.memory)

        client = stack.enter_context(cluster.client())
        found = launch.resume(
            folder,
            opened,
            client,
            max_passes=max_passes,
            max_seconds=max_seconds,
            checkpoint_seconds=checkpoint_seconds,
            callback=stack.enter_context(progress.display()),
        )
    outcome.finish(found, as_json, run)
