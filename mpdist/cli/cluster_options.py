"""The options that say where a command runs, and the cluster that they describe."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpdist import _checks
from mpdist.cli.console import say
from mpdist.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


def _option(help: str, metavar: str) -> Any:
    panel = "Where it runs (by default on Dask's configured scheduler, or else on threads)"
    return typer.Option(help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True)
class Cluster:
    workers: Annotated[
        int | None, _option("Start this many Dask workers on this machine.", "N")
    ] = None
    scheduler: Annotated[
        str | None, _option("Run on the Dask scheduler at this address.", "ADDRESS")
    ] = None
    scheduler_file: Annotated[
        Path | None, _option("Run on the Dask scheduler that wrote this scheduler file.", "FILE")
    ] = None
    tls_ca_file: Annotated[
        Path | None,
        _option("For a scheduler with TLS: the certificate of the authority to trust.", "FILE"),
    ] = None
    tls_cert: Annotated[
        Path | None, _option("For a scheduler with TLS: this process's own certificate.", "FILE")
    ] = None
    tls_key: Annotated[
        Path | None,
        _option("The private key for --tls-cert, unless that file holds it too.", "FILE"),
    ] = None
    worker_wait: Annotated[
        float | None, _option("Stop after this long with no worker; 60 by default.", "SECONDS")
    ] = None
    memory: Annotated[
        str | None, _option("The memory that each process may use, like 2GB.", "SIZE")
    ] = None

    @contextmanager
    def client(self, workers: int | None = None) -> Iterator["Client | None"]:
        """If nothing says where to run, so many local `workers` are started."""
        import dask

        from mpdist.execution import budget
        from mpdist.execution.dask import connecting

        places = self.workers, self.scheduler, self.scheduler_file
        if (given := sum(place is not None for place in places)) > 1:
            raise InputError("give only one of --workers, --scheduler and --scheduler-file")
        attached = self.workers is None and (given or connecting.is_configured())
        tls = self.tls_ca_file, self.tls_cert, self.tls_key
        if any(tls) and not attached:
            raise InputError("the --tls options need --scheduler or --scheduler-file")
        settings = {}
        if self.worker_wait is not None:
            wait = _checks.number("--worker-wait", self.worker_wait, positive=True)
            settings["mpdist.worker-wait"] = wait
        with dask.config.set(settings):
            if attached:
                with connecting.attach(self.scheduler, self.scheduler_file, *tls) as client:
                    yield client
            elif (workers := workers if self.workers is None else self.workers) is None:
                yield None
            else:
                count = _checks.integer("--workers", workers, least=1)
                size = None if self.memory is None else budget.parse_size("memory", self.memory)
                with connecting.local_cluster(count, size) as client:
                    say(f"started {count} local worker{'s' * (count > 1)}")
                    yield client
