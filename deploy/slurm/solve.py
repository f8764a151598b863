"""Run `mpdist solve --resume` on workers that are Slurm jobs. Other arguments are passed on to it."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Security, Status

#: How long the workers may stand in the queue, in seconds.
QUEUE_WAIT = 24 * 3600
#: The exit codes that another attempt would only repeat: solved, bad input, a limit, infeasible.
FINAL = 0, 2, 3, 4
#: After any other, such as that for a lost cluster, the run is carried on after so many seconds.
ATTEMPTS, PAUSE = 5, float(os.environ.get("MPDIST_RETRY_SECONDS", 30))


class WorkerJob(SLURMJob):
    async def close(self) -> None:
        await super().close()
        self.status = (
            Status.closed
        )  # dask-jobqueue 0.9 omits this, and a closing cluster asserts it.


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
    stopped = threading.Event()
    for _ in range(ATTEMPTS - 1):
        if (code := attempt(options.jobs, arguments, stopped)) in FINAL or stopped.is_set():
            return code
        sys.stderr.write(f"the driver exited with {code}; carrying on with new workers\n")
        if stopped.wait(PAUSE):
            return code
    return attempt(options.jobs, arguments, stopped)


def attempt(jobs: int, arguments: list[str], stopped: threading.Event) -> int:
    # Other users can reach a node's ports, so every link needs a key that is made for this run.
    security = Security.temporary()
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = SLURMCluster(job_cls=WorkerJob, security=security, scheduler_options=scheduler)
    cluster.scale(jobs=jobs)
    with cluster, tempfile.TemporaryDirectory() as private:
        # Entering waits for the submissions, but only logs those that fail.
        if not any(job.job_id for job in cluster.workers.values()):
            sys.exit("error: Slurm took no worker job; see its reason above, and jobqueue.yaml")
        command = [sys.executable, "-m", "mpdist", "solve", "--resume"]
        command += [f"--scheduler={cluster.scheduler_address}", f"--worker-wait={QUEUE_WAIT}"]
        driver = subprocess.Popen([*command, *tls_options(security, Path(private)), *arguments])

        def stop(*_: object) -> None:
            """The cluster must outlive the driver's last checkpoint."""
            stopped.set()
            driver.terminate()

        signal.signal(signal.SIGTERM, stop)
        if stopped.is_set():  # The signal came while this attempt was starting.
            stop()
        return driver.wait()


if __name__ == "__main__":
    sys.exit(main())
