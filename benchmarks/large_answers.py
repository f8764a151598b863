"""Answers with thousands of nonzeros: how the cost grows, and a set that outgrows the driver."""

import os
import signal
import threading
from unittest import mock

import numpy as np
import workloads
import zarr
from disk import scratch
from harness import peak_memory, run, target

import mpdist
from mpdist.execution.dask.connecting import local_cluster
from mpdist.methods.working_set.held_set import HeldSet

GB = 10**9


def pursuit(A, nonzeros, **options):
    """ℓ2 fit, with noise and δ of 1% of ‖b‖, and eps = δ/10."""
    rng = np.random.default_rng(0)
    b = workloads.noisy(rng, A.matvec(workloads.signal(rng, A.shape[1], nonzeros)), 1e-4)
    delta = 0.01 * np.linalg.norm(b)
    result = mpdist.solve(mpdist.BasisPursuit(A, b, delta), eps=delta / 10, **options)
    assert result.status == "solved"
    found = np.count_nonzero(result.x)
    print(
        f"  {nonzeros} planted, {found} found: {result.passes:.2f} passes, {result.seconds:.1f} s"
    )
    return result


def path_memory():
    """100 λ on a stored 1,000,000×200 float32 table (0.8 GB), on threads. Run it alone."""
    with scratch() as folder:
        array = zarr.create_array(folder, shape=(10**6, 200), chunks=(10**4, 200), dtype="f4")
        weights, b = workloads.signal(np.random.default_rng(0), 200, 100), []
        for part in range(100):
            rows = np.random.default_rng(part).standard_normal((10**4, 200), "f4")
            array[part * 10**4 : (part + 1) * 10**4] = rows + 5
            b.append(workloads.noisy(np.random.default_rng(part), rows @ weights, 0.25))
        A = mpdist.open_matrix(folder, memory=GB)
        problem = mpdist.Lasso(A, np.concatenate(b), 1.0, intercept=True, standardize=True)
        results = mpdist.sweep(problem, problem.lam_max() * np.geomspace(1, 1e-3, 100))
    assert all(result.status == "solved" for result in results)
    returned = sum(result.y.nbytes for result in results)
    print(f"  {results[-1].passes:.2f} passes; the y that are returned take {returned / GB:.1f} GB")
    target("GB beside those, of a budget of 1", (peak_memory() - returned) / GB, at_most=1)


def on_workers():
    """Gaussian 32000×64000, 1500 nonzeros, 4 workers and a driver of 1 GB each. Run it alone."""
    spec = f"gaussian:32000x64000?scale={32000**-0.5}"
    with local_cluster(4, GB) as client, mpdist.open_matrix(spec, client=client, memory=GB) as A:
        target("passes", pursuit(A, 1500).passes, at_most=15)
        victim = min(client.run(os.getpid).values())

        def kill(progress):
            if progress.stages == 4:  # By then the set is on the workers.
                threading.Timer(0.5, os.kill, (victim, signal.SIGKILL)).start()

        target("passes, with a worker killed", pursuit(A, 1500, callback=kill).passes, at_most=15)
        peaks = list(client.run(peak_memory).values())
        assert victim not in client.run(os.getpid).values()
        target("GB in the largest process", max(peak_memory(), *peaks) / GB, at_most=1)


def growth():
    """Generated signs, 60000×120000, on threads."""
    A, fetch, rows = mpdist.open_matrix("rademacher:60000x120000"), HeldSet.fetch, []
    pursuit(mpdist.open_matrix("rademacher:4000x8000"), 400)  # It loads the kernels.
    for nonzeros in 1000, 3000, 10000:
        held = []

        def counted(held_set):
            held.append(len(columns := fetch(held_set)))
            return columns

        with mock.patch.object(HeldSet, "fetch", counted):
            result = pursuit(A, nonzeros)
        print(f"    at most {max(held)} columns held")
        rows.append((result.passes, result.seconds, max(held)))
    passes, time, entries = np.divide(rows[-1], rows[0])
    target("growth of the passes", passes, at_most=2)
    target("growth of the time, over that of the entries held", time / entries, at_most=1)


if __name__ == "__main__":
    run(path_memory, on_workers, growth)
