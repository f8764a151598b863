"""Each reader beside its reference library, on a file of about 50 MB."""

import bz2
import gzip
import multiprocessing
import warnings
from functools import partial

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
from disk import scratch
from harness import peak_memory, run, seconds, side_by_side, target

import mpdist
from mpdist.sources.formats import catalogue, ratings
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location

warnings.simplefilter("ignore")
rng = np.random.default_rng(0)


def frame(m, n):
    return pd.DataFrame(rng.normal(size=(m, n)), [f"s{i}" for i in range(m)]).add_prefix("g")


def sparse(count):
    return scipy.sparse.random_array((50_000, 20_000), density=count / 1e9, format="csr", rng=rng)


def rated(count):
    cells = rng.choice(10**9, count, replace=False)
    table = pd.DataFrame({"user": cells // 10**4, "item": cells % 10**4}).astype(str)
    return ("user" + table).assign(rating=rng.integers(1, 11, count) / 2)


def classic(file, rows=3000):
    import netCDF4

    with netCDF4.Dataset(file, "w", format="NETCDF3_CLASSIC") as data:
        data.createDimension("i", rows), data.createDimension("j", 2000)
        data.createVariable("v", "f8", ("i", "j"))[:] = rng.normal(size=(rows, 2000))


def once(file, **keywords):
    with mpdist.open_matrix(file, **keywords) as A:
        A.matvec(np.ones(A.shape[1]))


def compare(name, write, read, own=once):
    """We open the file and make a pass. The library only reads it."""
    with scratch() as folder:
        write(file := folder / name)
        print(f"  {name}: {file.stat().st_size / 1e6:.0f} MB")
        theirs, ours = side_by_side({"library": lambda: read(file), "mpdist": lambda: own(file)}, 2)
    target(f"{name}, times the library's time", ours / theirs, at_most=1.5)


def text():
    """CSV beside pandas, libsvm beside scikit-learn, Matrix Market beside SciPy."""
    from sklearn.datasets import dump_svmlight_file, load_svmlight_file

    compare(
        "a.csv",
        frame(12_000, 200).to_csv,
        lambda file: pd.read_csv(file, index_col=0, float_precision="round_trip"),
    )
    S = sparse(2_000_000)
    S.indices, S.indptr = S.indices.astype("i4"), S.indptr.astype("i4")
    compare(
        "a.svm",
        lambda file: dump_svmlight_file(S, np.ones(S.shape[0]), str(file)),
        load_svmlight_file,
    )
    compare(
        "a.mtx",
        lambda file: scipy.io.mmwrite(file, sparse(1_600_000)),
        lambda file: scipy.io.mmread(file).tocsr(),
    )


def binary():
    """Parquet beside pyarrow, AnnData beside anndata, netCDF-3 beside netCDF4, .npz beside SciPy."""
    import anndata
    import netCDF4
    import pyarrow.parquet as pq

    def read_classic(file):
        with netCDF4.Dataset(file) as data:
            return data["v"][:]

    S = sparse(4_000_000)
    compare(
        "a.parquet",
        frame(25_000, 200).to_parquet,
        lambda file: pq.read_table(file).to_pandas().to_numpy(),
    )
    compare("a.h5ad", anndata.AnnData(scipy.sparse.csr_matrix(S)).write_h5ad, anndata.read_h5ad)
    compare("a.nc", classic, read_classic)
    compare("a.npz", lambda file: scipy.sparse.save_npz(file, S), scipy.sparse.load_npz)


def tables():
    """Excel beside pandas with calamine, at 5 MB; ratings beside pandas, with identifiers as codes."""
    compare(
        "a.xlsx", frame(2000, 200).to_excel, lambda file: pd.read_excel(file, engine="calamine")
    )

    def theirs(file):
        table = pd.read_csv(file)
        return pd.factorize(table["user"]), pd.factorize(table["item"])

    def ours(file):
        return ratings.read(catalogue.text_table(Location(file), None), Reading(), None)

    compare("ratings.csv", lambda file: rated(2_500_000).to_csv(file, index=False), theirs, ours)


def larger():
    """Each kind at 50 MB and at 500 MB, in a process of its own with a budget of 1 GB."""
    import anndata

    def repeated(text, times, start=""):
        return lambda file: file.write_text(start + text * times)

    S, rows = sparse(2_000_000), frame(1200, 200).to_csv(header=False, index=False)
    svm = "".join(
        f"1 {' '.join(f'{j + 1}:{v}' for j, v in zip(row.indices, row.data, strict=True))}\n"
        for row in scipy.sparse.csr_matrix(S[:5000])
    )
    writers = {
        "a.csv": lambda k: repeated(rows, 10 * k),
        "a.svm": lambda k: repeated(svm, 10 * k),
        "a.mtx": lambda k: lambda file: scipy.io.mmwrite(file, sparse(1_600_000 * k)),
        "a.parquet": lambda k: partial(frame(25_000 * k, 200).to_parquet, row_group_size=25_000),
        "a.h5ad": lambda k: anndata.AnnData(scipy.sparse.vstack([S] * 2 * k)).write_h5ad,
        "a.nc": lambda k: partial(classic, rows=3000 * k),
        "a.npz": lambda k: partial(
            scipy.sparse.save_npz, matrix=scipy.sparse.vstack([S] * 2 * k), compressed=False
        ),
    }
    for name, writer in writers.items():
        with scratch() as folder, multiprocessing.get_context("spawn").Pool(1) as process:
            rates = []
            for k in 1, 10:
                writer(k)(file := folder / name)
                took, peak = min(process.apply(_measured, [file]) for _ in range(2))
                rates.append(took / file.stat().st_size)
        target(
            f"{name}, the time of a byte against the smaller file", rates[1] / rates[0], at_most=1.5
        )
        target(f"{name}, GB", peak / 1e9, at_most=1)


def _measured(file):
    return seconds(lambda: once(file, memory="1GB")), peak_memory()


def packed():
    """A pass over 20 MB of CSV that is too large to load, plain and compressed."""
    data = frame(5000, 200).to_csv().encode()
    with scratch() as folder:
        passes = {}
        for name, content in {
            "plain": data,
            "gzip": gzip.compress(data, 1),
            "bzip2": bz2.compress(data, 1),
        }.items():
            (folder / name).write_bytes(content)
            A = mpdist.open_matrix(folder / name, memory="1MB")
            passes[name] = lambda A=A: A.matvec(np.ones(200))
        plain, zipped, _ = side_by_side(passes, 1)
    target("gzip, times the plain file's time", zipped / plain, at_most=2)


if __name__ == "__main__":
    run(text, binary, tables, larger, packed)
