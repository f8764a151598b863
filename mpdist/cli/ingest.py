"""`mpdist ingest`."""

from typing import Annotated

import typer

import mpdist
from mpdist.cli import options, progress
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import say
from mpdist.cli.grouping import grouped
from mpdist.cli.reading import Layout
from mpdist.cli.table import Inputs
from mpdist.storage.secrets import public_url


@grouped
def ingest(
    cluster: Cluster,
    reading: Layout,
    source: options.Source,
    target: Annotated[str, typer.Argument(help="The path or URL of the new store.")],
    dtype: Annotated[
        str | None,
        typer.Option(
            help="The type in which entries are stored: float64, float32 or int8.",
            show_default="as the source",
        ),
    ] = None,
    layout: Annotated[
        str,
        typer.Option(
            help="Store the matrix by rows, by columns, or both ways. One way takes half "
            "the space, but makes the other kind of line slow to read."
        ),
    ] = "both",
    form: Annotated[
        str | None,
        typer.Option(
            metavar="dense|sparse|packed",
            help="A sparse store keeps only the stored entries, and a packed one keeps 0, 1, 2 and "
            "missing in 2 bits. A dense one can be read by plain zarr.",
            show_default="sparse for AnnData and for sparse files too large to load, packed for "
            "PLINK and sgkit, or else dense",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the Zarr store at TARGET.")
    ] = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Copy a matrix into a native store. After an interruption, run it again to carry on."""
    storage = options.storage_options(storage_option)
    matrix = Inputs(source, reading, storage, cluster.memory).shown()
    with (
        cluster.client() as client,
        progress.bytes_done("written") as callback,
    ):
        mpdist.ingest(
            matrix,
            target,
            dtype=dtype,
            layout=layout,
            client=client,
            storage_options=storage,
            memory=cluster.memory,
            overwrite=overwrite,
            callback=callback,
            form=form,
        )
    say(f"finished {public_url(target)}")
