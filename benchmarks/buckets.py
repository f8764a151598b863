"""An S3 bucket whose every request takes 50 ms more."""

import multiprocessing
import os
import sys
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import workloads
import zarr
from against_commit import ROOT, released
from disk import files, scratch
from harness import peak_memory, run, side_by_side, target
from slow_bucket import slow_bucket

DELAY = 0.05
#: With these, glibc keeps freed buffers for the next chunk. Dask tells it to hand them back.
KEEPING = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}


def _serve(pipe, url, options):
    """One worker of one thread, whose budget leaves it nothing to cache."""
    from distributed import Client, LocalCluster

    import mpdist

    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    own = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **own) as cluster,
        Client(cluster) as client,
    ):
        matrix = mpdist.open_matrix(url, client=client, storage_options=options, memory=1)
        while pipe.recv():
            pipe.send(matrix.rmatvec(np.ones(matrix.shape[0])))
        pipe.send(max(client.run(peak_memory).values()))


@contextmanager
def passes_of(name, tree, url, options, environment=()):
    """A function that makes a pass with the mpdist of this tree."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with patch.object(sys, "path", [str(tree), *sys.path]), patch.dict(os.environ, environment):
        (process := context.Process(target=_serve, args=(theirs, url, options))).start()
    yield lambda: ours.send(True) or ours.recv()
    ours.send(False)
    print(f"  {name}: the worker's peak was {ours.recv() / 1e9:.2f} GB")
    process.join()


def upload(bucket, folder, name):
    for path in files(folder):
        bucket.fs.pipe_file(f"data/{name}/{path.relative_to(folder)}", path.read_bytes())


def plain_zarr():
    """A pass over 8000×8000 float32 in 256 compressed chunks, beside release 0.2.0."""
    A = np.random.default_rng(0).standard_normal((8000, 8000), "f4")
    with slow_bucket() as bucket, scratch() as folder, released() as tree:
        zarr.create_array(folder, data=A, chunks=(500, 500))
        upload(bucket, folder, "A")
        where = "s3://data/A", bucket.options
        with (
            passes_of("now", ROOT, *where) as ours,
            passes_of("0.2.0", tree, *where) as old,
            passes_of("keeping memory", ROOT, *where, KEEPING) as keeping,
        ):
            for name, own in ("now", ours), ("0.2.0", old):
                np.testing.assert_allclose(own(), A.sum(axis=0, dtype=float), atol=1e-9)
                bucket.delay(DELAY)
                own()
                seen = bucket.delay(0)
                print(f"  {name}: {seen['requests']} requests, up to {seen['most']} in flight")
                if own is ours:
                    target("requests in flight", seen["most"], at_least=32)
                    target("requests for a chunk", seen["requests"] / 256, at_most=1)
            keeping()
            bucket.delay(DELAY)
            sides = {"now": ours, "0.2.0": old, "now, with an allocator that keeps memory": keeping}
            now, before, _ = side_by_side(sides, 3)
    target("times as fast", before / now, at_least=4)


def native():
    """From opening a native store to the answer, on 2 workers, with and without the delay."""
    import mpdist
    from mpdist.execution.dask.connecting import local_cluster

    A, b = workloads.sensing(8000, 16000, 200)
    G, trait = workloads.genotypes(8000, 20000, 300)
    lam = 0.2 * mpdist.Lasso(G, trait, 1.0, intercept=True, standardize=True).lam_max()
    problems = {
        "signs": (A, lambda own: mpdist.BasisPursuit(own, b, 0.01 * np.linalg.norm(b))),
        "genotypes": (
            G,
            lambda own: mpdist.Lasso(own, trait, lam, intercept=True, standardize=True),
        ),
    }
    problems["signs-uncached"] = problems["signs"]
    with slow_bucket() as bucket, local_cluster(2) as client:
        for name, (matrix, problem) in problems.items():
            bucket.delay(0)
            mpdist.ingest(
                matrix, url := f"s3://data/{name}", storage_options=bucket.options, form="dense"
            )

            def solve(delay):
                bucket.delay(delay)
                with mpdist.open_matrix(
                    url,
                    client=client,
                    storage_options=bucket.options,
                    memory="400MB" if "uncached" in name else None,
                ) as own:
                    result = mpdist.solve(problem(own))
                assert result.status == "solved"
                return result

            result = solve(0)
            work = f"{result.passes:.1f} passes, {bucket.delay(0)['requests']} requests"
            print(f"  {name}: {np.count_nonzero(result.x)} nonzeros, {work}")
            quick, slow = side_by_side(
                {"no delay": lambda: solve(0), "50 ms": lambda: solve(DELAY)}, 3
            )
            target(f"{name}, times as long", slow / quick, at_most=2)


if __name__ == "__main__":
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    run(plain_zarr, native)
