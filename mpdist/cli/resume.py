"""`mpdist resume`."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import mpdist
from mpdist.cli import options, outcome, progress
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import say
from mpdist.cli.grouping import grouped

if TYPE_CHECKING:
    from mpdist.runs.addresses import Address


def _vet(trust: bool | None, listed: "Sequence[Address]", risks: Sequence[str]) -> None:
    from mpdist.runs import addresses

    for address in listed:
        say(f"recorded {address.role}: {address}")
    if risks and trust is None and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        say(f"{addresses.summary(risks)}.")
        trust = typer.confirm("Go on?", err=True)
    addresses.by_trust(trust)(listed, risks)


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
    trust: Annotated[
        bool | None,
        typer.Option(
            "--trust/--no-trust",
            help="Whether credentials, or a scratch copy of the matrix, may go to a host or a bucket "
            "that the run folder names and that is not its own.",
            show_default="ask on a terminal, or else warn",
        ),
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
    recorded = launch.vetted(folder, partial(_vet, trust), own_matrices=matrix is not None)
    with ExitStack() as stack:

        def opened(record: MatrixRecord) -> mpdist.Matrix:
            record = record._replace(source=matrix or record.source)
            return record.opened(storage, client=client, memory=cluster.memory)

        client = stack.enter_context(cluster.client())
        found = launch.resume(
            folder,
            recorded,
            opened,
            client,
            max_passes=max_passes,
            max_seconds=max_seconds,
            checkpoint_seconds=checkpoint_seconds,
            callback=stack.enter_context(progress.display()),
        )
    outcome.finish(found, as_json, run)
