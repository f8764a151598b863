"""A sparse matrix that is larger than the memory of all processes together."""

import h5py
import numpy as np
from disk import evict, read_sequentially, scratch
from harness import peak_memory, run, seconds, target

import mpdist
from mpdist.execution.dask.connecting import local_cluster

GB = 10**9
SIZE, PER_ROW, BAND = 10**6, 300, 10**4


def write_anndata(path, skew):
    """Each row has one entry in each of 300 ranges of columns, which widen by this power."""
    rng, edges = (
        np.random.default_rng(0),
        (np.linspace(0, 1, PER_ROW + 1) ** skew * (SIZE - PER_ROW)).astype("i4"),
    )
    edges += np.arange(PER_ROW + 1, dtype="i4")
    with h5py.File(path, "w") as file:
        file.attrs["encoding-type"], X = "anndata", file.create_group("X")
        X.attrs.update({"encoding-type": "csr_matrix", "shape": (SIZE, SIZE)})
        X["indptr"] = PER_ROW * np.arange(SIZE + 1)
        data, indices = (
            X.create_dataset(name, SIZE * PER_ROW, kind)
            for name, kind in [("data", "f4"), ("indices", "i4")]
        )
        for start in range(0, SIZE * PER_ROW, BAND * PER_ROW):
            here = slice(start, start + BAND * PER_ROW)
            places = (rng.random((BAND, PER_ROW), "f4") * np.diff(edges).astype("f4")).astype("i4")
            indices[here] = (edges[:-1] + np.minimum(places, np.diff(edges) - 1)).ravel()
            data[here] = rng.random(BAND * PER_ROW, "f4") + 0.5


def measure(skew):
    with scratch() as folder, local_cluster(2, GB) as client:
        write_anndata(file := folder / "A.h5ad", skew)
        store, where = folder / "A.zarr", {"client": client, "memory": GB}
        print(f"  ingest: {seconds(lambda: mpdist.ingest(file, store, **where)):.0f} s", flush=True)
        rng, x = np.random.default_rng(1), np.zeros(SIZE)
        x[rng.choice(SIZE, 6000, replace=False)] = rng.choice([-1, 1], 6000) * (
            1 + rng.random(6000)
        )
        ratios = []
        for _ in range(3):
            evict(store)
            read = seconds(lambda: read_sequentially(store / "columns"))
            with mpdist.open_matrix(store, **where) as A:
                b = A.matvec(x)
            with mpdist.open_matrix(store, **where) as A:
                evict(store)
                ratios.append(seconds(lambda: A.rmatvec(b)) / read)
        print(f"  a cold pass, in plain reads of {read:.1f} s: {np.round(ratios, 2)}")
        target("their median", np.median(ratios), at_most=1.5)
        b += (noise := 0.1 * b.std()) * rng.standard_normal(SIZE)
        lam = 6 * noise * SIZE**0.5  # Just above what noise alone would reach.
        for source in store, file:
            with mpdist.open_matrix(source, **where) as A:
                result = mpdist.solve(mpdist.Lasso(A, b, lam, intercept=True, standardize=True))
            assert result.status == "solved"
            work = f"{result.seconds:.0f} s, {result.passes:.2f} passes"
            print(f"  {source.name}: {np.count_nonzero(result.x)} nonzeros, {work}", flush=True)
            if source == store:
                target("nonzeros", np.count_nonzero(result.x), at_least=5000)
                target("passes", result.passes, at_most=12)
        peaks = [peak_memory(), *client.run(peak_memory).values()]
        target("GB in the largest process", max(peaks) / GB, at_most=1)


def even():
    """1,000,000×1,000,000 with 3·10⁸ entries, from AnnData, on 2 workers and a driver of 1 GB each."""
    measure(1)


def skewed():
    """The same, with columns that have from 100 to 1,000,000 entries."""
    measure(3)


if __name__ == "__main__":
    run(even, skewed)
