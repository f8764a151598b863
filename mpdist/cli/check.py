"""`mpdist cluster check`."""

from typing import Annotated

import typer

import mpdist
from mpdist.cli import options
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import show
from mpdist.cli.grouping import grouped
from mpdist.cli.progress import size_text
from mpdist.cli.reading import Layout
from mpdist.cli.table import Inputs
from mpdist.errors import InputError

_PASSED = {
    "version": f"mpdist {mpdist.__version__} on the scheduler and on every worker",
    "memory": "every worker has room for its blocks and vectors",
    "source": "every worker can read the matrix",
    "threads": "no host has more threads than cores",
}


@grouped
def check(
    cluster: Cluster,
    reading: Layout,
    source: Annotated[
        str, typer.Argument(help="The matrix that the workers are to read.")
    ] = "rademacher:32000x64000",
    storage_option: options.StorageOptions = None,
) -> None:
    """Check a cluster as a solve would, and measure its round trip and read rate."""
    from mpdist.matrix.matrix import engine_of
    from mpdist.matrix.rates import measure_rates

    storage = options.storage_options(storage_option)
    opened = Inputs(source, reading, storage, cluster.memory).shown()
    with cluster.client() as client:
        if client is None:
            raise InputError("there is no cluster; give --scheduler, --scheduler-file or --workers")
        with mpdist.open_matrix(opened, client=client) as matrix:
            workers, findings = engine_of(matrix).pool.check_all()
            threads = sum(worker.threads for worker in workers.values())
            memory = size_text(sum(worker.memory for worker in workers.values()))
            show(f"{len(workers)} worker(s), {threads} thread(s), {memory} of memory")
            failed = any(finding.level == "error" for finding in findings)
            for name, passed in _PASSED.items():
                own = [finding for finding in findings if finding.check == name]
                for finding in own:
                    show(f"{finding.level:<8} {name:<11} {finding.text}")
                if not own:  # A worker that fails one check is not given the later ones.
                    show(f"{'-':<8} {name}" if failed else f"{'ok':<8} {name:<11} {passed}")
            if failed:
                raise typer.Exit(2)
            rates = measure_rates(matrix)
            trip = rates.trip_seconds + threads * rates.task_seconds
            show(f"measured round trip  {1000 * trip:.1f} ms, for a task on every thread")
            show(f"measured vectors     {size_text(1 / rates.link_seconds)}/s to the workers")
            if rates.byte_seconds:
                show(f"measured read rate   {size_text(1 / rates.byte_seconds)}/s on one thread")
            else:
                show(f"measured read rate   {1 / rates.entry_seconds:.3g} entries/s on one thread")
