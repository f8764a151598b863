"""`mpdist ingest`."""

from typing import Annotated

import typer

import mpdist
from mpdist.cli import options, progress
from mpdist.cli.console import say
from mpdist.storage.secrets import public_url


def ingest(
    source: options.Source,
    target: Annotated[str, typer.Argument(help="The path or URL of the new store.")],
    dtype: Annotated[
        str | None, typer.Option(help="float64, float32 or int8.", show_default="as the source")
    ] = None,
    layout: Annotated[str, typer.Option(help="both, rows or columns.")] = "both",
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the Zarr store at TARGET.")
    ] = False,
    array: options.ArrayName = None,
    storage_option: options.StorageOptions = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    scheduler_file: options.SchedulerFile = None,
    memory: options.Memory = None,
) -> None:
    """Copy a matrix into a native store. After an interruption, run it again to carry on."""
    storage = options.storage_options(storage_option)
    matrix = mpdist.open_matrix(source, array=array, storage_options=storage, memory=memory)
    with (
        options.cluster(workers, scheduler, scheduler_file, memory) as client,
        progress.bytes_done("written") as callback,
    ):
        mpdist.ingest(
            matrix,
            target,
            dtype=dtype,
            layout=layout,
            client=client,
            storage_options=storage,
            memory=memory,
            overwrite=overwrite,
            callback=callback,
        )
    say(f"finished {public_url(target)}")
