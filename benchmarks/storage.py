"""The native store against the disk itself and against zarr. Needs 20 GB of disk."""

import os
import shutil

import numpy as np
import zarr
from disk import evict, read_sequentially, scratch
from harness import peak_memory, run, seconds, side_by_side, target

import mpdist
from mpdist.execution.dask.connecting import local_cluster
from mpdist.experiments.instances import DELTA, EPS, REFERENCE_SHAPE, planted

GB = 10**9


def troubles(client, pids):
    """Workers that have paused or been replaced."""
    events = [str(event) for log in client.get_events().values() for event in log]
    return sum("paused" in event for event in events) + len(
        pids - set(client.run(os.getpid).values())
    )


def stored_reference():
    """32000×64000 float32 (8.2 GB, and its transpose) on 2 workers of 1 GB."""
    uniform, euclidean = (planted(REFERENCE_SHAPE, p, seed=0) for p in (np.inf, 2))
    with scratch() as store, local_cluster(2, GB) as client:
        pids = set(client.run(os.getpid).values())
        took = seconds(lambda: mpdist.ingest(uniform.spec, store, dtype="f4", client=client))
        print(f"  ingest from the generator: {took:.1f} s")
        with mpdist.open_matrix(store, client=client, memory=GB) as A:
            reads, passes = [], []
            for _ in range(2):
                evict(store)
                reads.append(seconds(lambda: read_sequentially(store / "AT")))
                evict(store)
                passes.append(seconds(lambda: A.rmatvec(uniform.b)))
            print(f"  cold: sequential read {np.mean(reads):.1f} s, pass {np.mean(passes):.1f} s")
            target("cold pass, times the read", sum(passes) / sum(reads), at_most=1.25)
            # The ℓ2 instance has the same signs, scaled, so its problem is rescaled to fit the store.
            for instance, unit in (
                (uniform, 1),
                (euclidean, 1 / float(euclidean.spec.split("=")[-1])),
            ):
                problem = mpdist.BasisPursuit(A, unit * instance.b, unit * DELTA, instance.p)
                r = mpdist.solve(problem, method="smp", eps=unit * EPS)
                print(
                    f"  smp p={instance.p}: {r.calls} calls, {r.passes:.1f} passes, {r.seconds:.0f} s"
                )
                target("solved", r.status == "solved", at_least=1)
        target("workers paused or restarted", troubles(client, pids), at_most=0)
        peaks = client.run(peak_memory).values()
        target("GB in the largest worker", max(peaks) / GB, at_most=1)
        target("GB in the driver", peak_memory() / GB, at_most=1)


def ingest():
    """16000×32000 float32, in the page cache, on threads. Both sides end with a sync."""
    with scratch() as folder:
        A = np.random.default_rng(0).standard_normal((16000, 32000), "f4")
        np.save(folder / "A.npy", A)
        raw = zarr.create_array(folder / "raw", data=A, chunks=(2000, 2000), compressors=None)
        del A
        os.sync()

        def durably(write):
            def timed():
                write()
                os.sync()

            took = seconds(timed)
            shutil.rmtree(folder / "out")
            return took

        mpdist.ingest(raw, folder / "native")
        os.sync()
        for name in "raw", "A.npy":
            copy = durably(lambda: shutil.copytree(folder / "native", folder / "out"))
            ingest = durably(lambda: mpdist.ingest(folder / name, folder / "out", memory="2GB"))
            print(f"  4.1 GB copied in {copy:.1f} s, ingested from {name} in {ingest:.1f} s")
            target("ingest, times the copy", ingest / copy, at_most=3)


def columns():
    """8000×16000 float32, in the page cache, on threads."""
    with scratch() as folder:
        A = np.random.default_rng(0).standard_normal((8000, 16000), "f4")
        raw = zarr.create_array(folder / "raw", data=A, chunks=(2000, 2000), compressors=None)
        usual = zarr.create_array(folder / "usual", data=A, chunks=(2000, 2000))
        mpdist.ingest(A, folder / "native")
        os.sync()
        native = mpdist.open_matrix(folder / "native")
        picks = np.sort(np.random.default_rng(0).choice(16000, 100, replace=False))
        compressed, uncompressed, ours = side_by_side(
            {
                "100 columns by oindex, zarr's default codec": lambda: usual.oindex[:, picks],
                "100 columns by oindex, uncompressed": lambda: raw.oindex[:, picks],
                "100 columns from the native store": lambda: native.columns(picks),
            },
            rounds=9,
        )
        target("times as fast as oindex, default codec", compressed / ours, at_least=30)
        target("times as fast as oindex, uncompressed", uncompressed / ours, at_least=30)


if __name__ == "__main__":
    run(stored_reference, ingest, columns)
