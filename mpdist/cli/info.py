"""`mpdist info`."""

from typing import Annotated

import typer

import mpdist
from mpdist.cli import options, progress
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import show
from mpdist.cli.grouping import grouped
from mpdist.cli.progress import size_text
from mpdist.cli.reading import Layout
from mpdist.cli.table import Inputs


@grouped
def info(
    cluster: Cluster,
    reading: Layout,
    source: options.Source,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", help="Read the whole matrix, and check its checksums or that it is finite."
        ),
    ] = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Show a matrix's shape, layout and size, and what reading it costs."""
    from mpdist.matrix import read_costs, verification
    from mpdist.matrix.matrix import engine_of
    from mpdist.problems.saddle.form import multiplicity

    storage = options.storage_options(storage_option)
    matrix = Inputs(source, reading, storage, cluster.memory).shown()
    opened, k = engine_of(matrix).source, multiplicity(matrix.shape)
    show(f"shape    {matrix.shape[0]}x{matrix.shape[1]} {matrix.dtype.name}")
    location, (down, across) = opened.identity.location, opened.costs.chunks
    chunks = f", in chunks of {down}x{across}" if location and not opened.is_sparse else ""
    show(f"layout   {opened.identity.kind}{chunks}")
    if location and (stored := location.size()) is not None:
        show(f"size     {size_text(stored)} stored")
    for name, cost in zip(("a pass", "a sample"), read_costs.estimate(matrix, k), strict=True):
        requests = f" in {cost.requests} requests" if cost.requests else ""
        lines = f", for {k} rows and {k} columns" if name == "a sample" else ""
        show(
            f"{name:<9}{size_text(cost.bytes)}{requests}, about {cost.seconds:.2g} s a thread{lines}"
        )
    if advice := read_costs.slow_layout(opened, None) or read_costs.slow_layout(opened, k):
        show(f"advice   {advice}")
    if verify:
        with (
            cluster.client() as client,
            mpdist.open_matrix(matrix, client=client, memory=cluster.memory) as attached,
            progress.bytes_done("verified") as callback,
        ):
            verification.verify(attached, callback)
        native = opened.identity.kind.startswith("native")
        show(
            f"verified {'every checksum matches' if native else 'every entry reads, and is finite'}"
        )
