"""Each reader beside its reference library, on a file of about 50 MB."""

import bz2
import gzip
import warnings

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
from disk import scratch
from harness import run, side_by_side, target

import mpdist

warnings.simplefilter("ignore")
rng = np.random.default_rng(0)


def frame(m, n):
    return pd.DataFrame(rng.normal(size=(m, n)), [f"s{i}" for i in range(m)]).add_prefix("g")


def sparse(count):
    return scipy.sparse.random_array((50_000, 20_000), density=count / 1e9, format="csr", rng=rng)


def once(file, **keywords):
    with mpdist.open_matrix(file, **keywords) as A:
        A.matvec(np.ones(A.shape[1]))


def compare(name, write, read):
    """We open the file and make a pass. The library only reads it."""
    with scratch() as folder:
        write(file := folder / name)
        print(f"  {name}: {file.stat().st_size / 1e6:.0f} MB")
        theirs, ours = side_by_side(
            {"library": lambda: read(file), "mpdist": lambda: once(file)}, 2
        )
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

    def classic(file):
        with netCDF4.Dataset(file, "w", format="NETCDF3_CLASSIC") as data:
            data.createDimension("i", 3000), data.createDimension("j", 2000)
            data.createVariable("v", "f8", ("i", "j"))[:] = rng.normal(size=(3000, 2000))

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
    run(text, binary, packed)
