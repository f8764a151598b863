"""The default method at the reference size and far beyond it."""

import numpy as np
import zarr
from disk import evict, read_sequentially, scratch
from harness import peak_memory, run, seconds, target

import mpdist
from mpdist.execution.dask.connecting import local_cluster
from mpdist.experiments.instances import DELTA, EPS, REFERENCE_SHAPE, planted

GB = 10**9
FITS = 2, np.inf


def solved(A, signs, p, seed):
    """An instance on the ±1 matrix `signs`, which A holds. The ℓ2 problem is scaled to fit it."""
    (m, n), rng = A.shape, np.random.default_rng(seed)
    unit, signal, noise = m ** (1 / p), np.zeros(n), rng.standard_normal(m)
    signal[rng.choice(n, 64, replace=False)] = rng.standard_normal(64)
    b = signs.matvec(signal / np.abs(signal).sum()) + unit * DELTA * noise / np.linalg.norm(
        noise, p
    )
    result = mpdist.solve(mpdist.BasisPursuit(A, b, unit * DELTA, p), eps=unit * EPS)
    assert result.status == "solved"
    return result


def report(results, p, most=1.5):
    passes, times = [r.passes for r in results], [r.seconds for r in results]
    print(f"  p={p}: passes {np.round(passes, 3)}, seconds {np.round(times, 1)}")
    target("most passes", max(passes), at_most=most)


def generator():
    """The paper's instances at 32000×64000 on 2 workers, 5 seeds."""
    with local_cluster(2) as client:
        for p in FITS:
            results = []
            for instance in (planted(REFERENCE_SHAPE, p, seed) for seed in range(5)):
                with mpdist.open_matrix(instance.spec, client=client) as A:
                    results.append(
                        mpdist.solve(mpdist.BasisPursuit(A, instance.b, DELTA, p), eps=EPS)
                    )
            assert all(result.status == "solved" for result in results)
            report(results, p)


def huge():
    """The paper's instances at 1,000,000×2,000,000, on 2 workers."""
    for p in FITS:
        instance = planted((10**6, 2 * 10**6), p, seed=0)
        with local_cluster(2) as client, mpdist.open_matrix(instance.spec, client=client) as A:
            result = mpdist.solve(mpdist.BasisPursuit(A, instance.b, DELTA, p), eps=EPS)
        assert result.status == "solved"
        report([result], p, most=1.2)


def from_store(shape, layout, seeds, most_passes, most_reads):
    signs = mpdist.open_matrix(f"rademacher:{shape[0]}x{shape[1]}")
    with scratch() as store, local_cluster(2, GB) as client:
        mpdist.ingest(signs, store, dtype="f4", layout=layout, client=client)
        for p in FITS:
            results, ratios = [], []
            # The disk's speed drifts, so each solve has a read beside it.
            for seed in range(seeds):
                evict(store)
                read = seconds(lambda: read_sequentially(store / "AT"))
                with mpdist.open_matrix(store, client=client, memory=GB) as A:
                    evict(store)
                    results.append(solved(A, signs, p, seed))
                ratios.append(results[-1].seconds / read)
            print(f"  times one cold sequential read of A: {np.round(ratios, 2)}")
            target("their median", np.median(ratios), at_most=most_reads)
            report(results, p, most_passes)
        peaks = [peak_memory(), *client.run(peak_memory).values()]
        target("GB in the largest process", max(peaks) / GB, at_most=1)


def native():
    """A 32000×64000 float32 store on 2 workers of 1 GB, 5 seeds, each from a cold start."""
    from_store(REFERENCE_SHAPE, "both", 5, most_passes=1.5, most_reads=2)


def beyond_memory():
    """A 64000×112000 float32 store of columns (28.7 GB) on 2 workers of 1 GB."""
    from_store((64000, 112000), "columns", 1, most_passes=4, most_reads=5)


def square_chunks():
    """A plain 32000×64000 float32 Zarr array, 2000×2000 raw chunks, 2 workers of 1 GB, 5 seeds."""
    signs = mpdist.open_matrix("rademacher:32000x64000")
    with scratch() as folder, local_cluster(2, GB) as client:
        options = {"chunks": (2000, 2000), "dtype": "f4", "compressors": None}
        array = zarr.create_array(folder, shape=signs.shape, **options)
        for start in range(0, 32000, 2000):
            array[start : start + 2000] = signs.rows(np.arange(start, start + 2000)).astype("f4")
        with mpdist.open_matrix(folder, client=client, memory=GB) as A:
            for p in FITS:
                report([solved(A, signs, p, seed) for seed in range(5)], p, most=2.5)
        target("GB in the largest worker", max(client.run(peak_memory).values()) / GB, at_most=1)


if __name__ == "__main__":
    run(generator, huge, native, square_chunks, beyond_memory)
