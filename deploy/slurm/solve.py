"""Run `mpdist solve --resume` on workers that are Slurm jobs. Other arguments are passed on to it."""

import argparse
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Security

#: How long the workers may stand in the queue, in seconds.
QUEUE_WAIT = 24 * 3600


def tls_options(security: Security, folder: Path) -> list[str]:
    """Hand the driver the cluster's temporary certificate, which is its own authority."""
    cert, key = folder / "cert.pem", folder / "key.pem"
    cert.write_text(security.tls_client_cert)
    key.write_text(security.tls_client_key)
    return [f"--tls-ca-file={cert}", f"--tls-cert={cert}", f"--tls-key={key}"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--jobs", type=int, default=4, help="how many worker jobs to submit")
    options, arguments = parser.parse_known_args()
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")

    # Other users can reach a node's ports, so every link needs a key that is made for this run.
    security = Security.temporary()
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        SLURMCluster(security=security, scheduler_options=scheduler) as cluster,
        tempfile.TemporaryDirectory() as private,
    ):
        command = [sys.executable, "-m", "mpdist", "solve", "--resume"]
        command += [f"--scheduler={cluster.scheduler_address}", f"--worker-wait={QUEUE_WAIT}"]
        with subprocess.Popen(
            [*command, *tls_options(security, Path(private)), *arguments]
        ) as driver:
            # The cluster must outlive the driver's last checkpoint.
            signal.signal(signal.SIGTERM, lambda *_: driver.terminate())
            cluster.scale(jobs=options.jobs)
    return driver.returncode


if __name__ == "__main__":
    sys.exit(main())
