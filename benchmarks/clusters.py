"""Scaling, the cost of checkpoints, and memory over a long run."""

import math
import os
import tempfile
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from harness import run, side_by_side, target

import mpdist
from mpdist.execution import threads
from mpdist.execution.dask.connecting import local_cluster
from mpdist.experiments import cost_model, instances, scaling
from mpdist.experiments.output import Output
from mpdist.matrix.rates import Rates
from mpdist.runs.journal import Journal
from mpdist.storage.location import Location


def scaled(matrix, counts, repeats):
    points = scaling.measure(matrix, counts, repeats, lambda text: None)
    with tempfile.TemporaryDirectory() as folder:
        print(scaling.write(points, Output(Path(os.getenv("PLOTS", folder)), f"to-{counts[-1]}")))
    worst = max(abs(math.log(point.predicted / point.seconds)) for point in points)
    print(f"the cost model is off by a factor of at most {math.exp(worst):.2f}")
    return points[0].seconds / points[len(counts) - 1].seconds


def compute_bound():
    """Both products with a generated 64000x128000 matrix, on 1 and 2 threads, and then workers."""
    spec = "rademacher:64000x128000"

    def on_threads(count):
        with threads.capped(count):
            mpdist.open_matrix(spec)._engine.products(np.ones((1, 128000)), np.ones((1, 64000)))

    one, two = side_by_side({f"{n} thread(s)": partial(on_threads, n) for n in (1, 2)}, rounds=5)
    print(f"  without Dask, this machine gives {one / two:.2f}")
    with local_cluster(2) as client:
        matrix = mpdist.open_matrix(spec, client=client)
        target("2 workers against 1", scaled(matrix, [1, 2], 11), at_least=1.7)


def cap_reads(rate):
    """Give this process a link to storage of so many bytes a second."""
    link, read = threading.Lock(), Location.read_ranges

    def capped(self, ranges):
        with link:
            time.sleep(sum(out.nbytes for _, out in ranges) / rate)
        read(self, ranges)

    Location.read_ranges = capped


def read_bound():
    """A 512 MB store, on up to 8 workers that each read at most 80 MB/s."""
    with tempfile.TemporaryDirectory(prefix="mpdist-bench-") as folder, local_cluster(8) as client:
        mpdist.ingest("rademacher:8000x16000", f"{folder}/A", dtype="float32", layout="columns")
        client.run(cap_reads, 80e6)
        matrix = mpdist.open_matrix(f"{folder}/A", client=client)
        target("8 workers against 1", scaled(matrix, [1, 2, 4, 8], 3), at_least=6)


def checkpoints():
    """45 s of DMP at 32000x64000 on 2 workers, with every call to the run folder timed."""
    spent, instance = [], instances.planted((32000, 64000), 2, 0)

    def timed(method):
        def wrapper(*arguments, **options):
            start = time.perf_counter()
            value = method(*arguments, **options)
            spent.append(time.perf_counter() - start)
            return value

        return wrapper

    for name in "__init__", "open", "restore", "keep", "finish", "__exit__":
        setattr(Journal, name, timed(getattr(Journal, name)))
    with tempfile.TemporaryDirectory() as out, local_cluster(2) as client:
        problem = mpdist.BasisPursuit(
            mpdist.open_matrix(instance.spec, client=client), instance.b, 0.005
        )
        result = mpdist.solve(problem, method="dmp", eps=1e-300, max_seconds=45, out=out)
        newest = max(Path(out, "checkpoints").iterdir())
        print(f"  {int(newest.stem)} checkpoints of {newest.stat().st_size / 1e6:.1f} MB")
    target("percent of the run", 100 * sum(spent) / result.seconds, at_most=2)


def long_run():
    """20,000 calls of SMP on 2 workers, after 10,000. Every tenth step goes through the scheduler."""
    from distributed import Client
    from distributed.deploy.subprocess import SubprocessCluster

    instance, sizes = instances.planted((500, 1000), 2, 0), {}
    turns = iter(range(10**9))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        SubprocessCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as out,
    ):
        client.wait_for_workers(2)
        pids = {"driver": os.getpid(), "scheduler": client.run_on_scheduler(os.getpid)}
        pids |= {f"worker {i}": pid for i, pid in enumerate(client.run(os.getpid).values())}

        def watch(progress):
            client.direct_to_workers = next(turns) % 10 > 0
            now = {name: psutil.Process(pid).memory_info().rss for name, pid in pids.items()}
            sizes.setdefault(progress.calls // 2000, now)
            return progress.calls >= 30000

        matrix = mpdist.open_matrix(instance.spec, client=client, lines="workers")
        problem, method = mpdist.BasisPursuit(matrix, instance.b), mpdist.SMP(anchored=False)
        result = mpdist.solve(problem, method=method, eps=1e-300, out=out, callback=watch)
    print(f"  {result.calls} calls in {result.seconds:.0f} s")
    for name in pids:
        megabytes = [round(sample[name] / 1e6) for sample in list(sizes.values())[1:]]
        print(f"  {name:<10}MB, every 2000 calls: {megabytes}")
        target(f"{name}, growth", megabytes[-1] / megabytes[4], at_most=1.05)


def sizing():
    """The cost model's predictions for docs/scaling.md. Nothing is run."""
    rates = Rates(0.02, 0.001, 1 / 400e6, 0.5e-9, 1 / 100e6, 0.03)
    for shape in (32_000, 64_000), (320_000, 640_000), (1_000_000, 2_000_000):
        panel = shape[0], max(1, (16 << 20) // (4 * shape[0]))
        for name, block in ("native", panel), ("square", (2000, 2000)):
            cells = []
            for workers in 10, 100, 1000:
                counts = cost_model.counts(shape, block, 4, workers)
                prediction = cost_model.predict(counts, rates, workers)
                cells.append(
                    f"{prediction.seconds:.3g} s ({prediction.work / prediction.seconds:.0%})"
                )
            print(f"| {shape[0]}×{shape[1]} | {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mpdist.NotSolvedWarning)
    run(compute_bound, read_bound, checkpoints, long_run, sizing)
