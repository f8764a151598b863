"""Sparse matrices that are read in place or from a sparse store, against SciPy and anndata."""

import json
import tracemalloc
import warnings

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xxhash
import zarr
from commands import run
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file
from truth import assert_behaves_like, dense

import mpdist
from mpdist import InputError, Lasso, StoreError, StoreWarning, ingest, open_matrix, solve
from mpdist.matrix.held.on_driver import OnDriver
from mpdist.matrix.held.on_workers import OnWorkers
from mpdist.matrix.matrix import engine_of
from mpdist.matrix.operator import Operator
from mpdist.sources.compressed import CompressedSource
from mpdist.storage.location import Location

rng = np.random.default_rng(0)
D = (rng.normal(size=(300, 200)) * (rng.random((300, 200)) < np.geomspace(0.9, 0.01, 200))).astype(
    "f4"
)
D[:, 1], D[17], D[:, 50] = 2.5, 0, 0
S = scipy.sparse.csr_matrix(D)
b = D[:, :40] @ rng.normal(size=40) + rng.normal(size=300)
#: Too little to load S.
LITTLE = 200_000


def annotated(matrix):
    obs, var = (
        pd.DataFrame(index=pd.Index([f"{k}{i}" for i in range(n)], object))
        for k, n in zip("cg", D.shape, strict=True)
    )
    return anndata.AnnData(matrix, obs, var, obsm={"X_pca": D[:, :2]}, layers={"twice": 2 * matrix})


def save_anndata(form, method):
    def save(path):
        with warnings.catch_warnings(action="ignore"):
            getattr(annotated(S.asformat(form)), method)(path)

    return save


WRITERS = {
    "rows.h5ad": save_anndata("csr", "write_h5ad"),
    "columns.h5ad": save_anndata("csc", "write_h5ad"),
    "rows.zarr": save_anndata("csr", "write_zarr"),
    "columns.zarr": save_anndata("csc", "write_zarr"),
    "packed.npz": lambda path: scipy.sparse.save_npz(path, S),
    "plain.npz": lambda path: scipy.sparse.save_npz(path, S.tocsc(), compressed=False),
    "both.store": lambda path: ingest(S, path, form="sparse"),
    "rows.store": lambda path: ingest(D, path, form="sparse", layout="rows"),
    "columns.store": lambda path: ingest(S, path, form="sparse", layout="columns"),
    "a.svm": lambda path: dump_svmlight_file(S.astype(float), b, str(path), zero_based=False),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sparse")
    for name, write in WRITERS.items():
        write(folder / name)
    scipy.io.mmwrite(folder / "a.mtx", S.astype(float))
    return folder


def streamed(source, **keywords):
    """With the usual budget, once it has been opened with too little to be loaded."""
    matrix = open_matrix(open_matrix(source, memory=LITTLE), memory="1GB", **keywords)
    assert isinstance(engine_of(matrix).source, CompressedSource)
    return matrix


@pytest.mark.parametrize("name", WRITERS)
def test_a_sparse_file_is_loaded_or_read_in_place(files, name):
    loaded = dense(files / name)
    np.testing.assert_allclose(loaded, D, rtol=1e-15)
    with streamed(files / name) as matrix:
        assert_behaves_like(matrix, loaded)
        weights = np.arange(300.0) % 3
        plain, weighted = Operator(matrix).survey(np.zeros((0, 300)), [None, weights])
        np.testing.assert_allclose(
            plain[1:],
            [
                f(D.astype(float), axis=0) * k
                for f, k in [(np.mean, 1), (np.var, 300), (np.min, 1), (np.max, 1)]
            ],
            atol=1e-9,
        )
        np.testing.assert_allclose(weighted.mean, weights @ D / weights.sum(), atol=1e-12)
        rows = [250, 3, 3, 100]
        np.testing.assert_array_equal(dense(matrix[rows]), loaded[rows])


@pytest.mark.parametrize("name", ["rows.h5ad", "columns.zarr"])
def test_anndata_gives_x_with_its_names(files, name):
    with warnings.catch_warnings(action="ignore"):
        theirs = (anndata.read_h5ad if name.endswith("ad") else anndata.read_zarr)(files / name)
    for matrix in open_matrix(files / name), open_matrix(theirs):
        np.testing.assert_array_equal(dense(matrix), theirs.X.toarray())
        assert (matrix.row_names, matrix.column_names) == (
            list(theirs.obs_names),
            list(theirs.var_names),
        )
    np.testing.assert_array_equal(dense(open_matrix(files / name, array="layers/twice")), 2 * D)
    assert "array 'obsm/X_pca'" in repr(open_matrix(files / name, array="obsm/X_pca"))


@pytest.mark.parametrize("chunks", [(70, 200), (300, 30), (100, 90)])
def test_a_dask_array_of_sparse_blocks(chunks):
    with streamed(da.from_array(D, chunks).map_blocks(scipy.sparse.csr_matrix)) as matrix:
        assert_behaves_like(matrix, D)


@pytest.mark.parametrize("name", ["rows.h5ad", "plain.npz", "both.store"])
@pytest.mark.parametrize("where", ["threads", "workers"])
@pytest.mark.parametrize(
    "options",
    [{}, {"intercept": True, "standardize": True}, {"loss": "logistic", "intercept": True}],
    ids=str,
)
def test_a_lasso_holds_sparse_columns(files, request, name, where, options):
    target = b > 0 if "loss" in options else b
    expected = solve(Lasso(D.astype(float), target, 3.0, **options), eps=1e-8)
    with streamed(
        files / name, client=request.getfixturevalue("client") if where == "workers" else None
    ) as matrix:
        result = solve(Lasso(matrix, target, 3.0, **options), eps=1e-6)
    assert result.objective == pytest.approx(expected.objective, abs=2e-6)
    assert result.method == "working-set"
    # Without a copy by columns, each fetch of some takes a pass.
    assert result.passes <= (16 if name.startswith("rows") else 12)


@pytest.mark.parametrize("name", ["rows.h5ad", "both.store"])
def test_sparse_columns_move_to_the_workers(files, client, monkeypatch, name):

    taken, take = [], OnWorkers._take
    monkeypatch.setattr(OnDriver, "capacity", staticmethod(lambda matrix: 40))
    monkeypatch.setattr(OnWorkers, "_take", lambda *given: taken.append(1) or take(*given))
    with streamed(files / name, client=client) as matrix:
        result = solve(Lasso(matrix, b, 3.0), method="working-set")
    assert taken
    assert result.objective == pytest.approx(solve(Lasso(D, b, 3.0), eps=1e-8).objective, rel=1e-4)


def test_passes_count_stored_entries(files):
    operator = Operator(open_matrix(files / "both.store"))
    list(operator.stored_columns(np.arange(10)))
    assert operator.passes == pytest.approx(S[:, :10].nnz / S.nnz, abs=1e-4)


@pytest.mark.parametrize("name", [*WRITERS, "a.mtx"])
def test_what_is_too_large_to_load_is_ingested_sparse(files, tmp_path, name):
    ingest(files / name, tmp_path / "A", memory=LITTLE)
    matrix = open_matrix(tmp_path / "A")
    assert "sparse rows and columns" in repr(matrix)
    assert_behaves_like(matrix, dense(files / name))
    assert matrix.column_names == open_matrix(files / name).column_names
    assert "every checksum matches" in run("info", tmp_path / "A", "--verify").stdout


def test_matrix_market_beyond_the_budget_says_to_ingest_it(files):
    with pytest.raises(InputError, match="mpdist ingest"):
        solve(Lasso(open_matrix(files / "a.mtx", memory=LITTLE), b, 1.0))


def test_what_was_stored_dense_stays_dense_with_a_warning_if_that_is_dear(tmp_path, monkeypatch):
    monkeypatch.setattr("mpdist.matrix.ingestion.ingest._WORTH_SAVING", 1000)
    with pytest.warns(StoreWarning, match="--form sparse"):
        ingest(S[:, 100:], tmp_path / "A")
    np.testing.assert_array_equal(zarr.open(tmp_path / "A")["A"][:], D[:, 100:])


@given(
    seed=st.integers(0, 999),
    m=st.integers(1, 40),
    n=st.integers(1, 40),
    count=st.integers(0, 300),
    dtype=st.sampled_from(["f8", "f4", "i1"]),
)
def test_cells_in_any_order_and_repeated_are_summed(tmp_path_factory, seed, m, n, count, dtype):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("cells")
    values = rng.integers(-1, 2, count).astype(float)
    cells = scipy.sparse.coo_array(
        (values, (rng.integers(m, size=count), rng.integers(n, size=count))), (m, n)
    )
    scipy.io.mmwrite(folder / "a.mtx", cells, symmetry="general")
    ingest(folder / "a.mtx", folder / "A", dtype=dtype, form="sparse", memory=1500)
    matrix = open_matrix(folder / "A")
    np.testing.assert_array_equal(matrix.rows(range(m)), cells.toarray())
    np.testing.assert_array_equal(matrix.columns(range(n)), cells.toarray())


def test_the_format_is_as_documented(files):
    store = files / "both.store"
    record = json.loads((store / "zarr.json").read_text())["attributes"]["mpdist"]
    assert (record["format_version"], record["form"], record["axes"]) == (2, "sparse", [0, 1])
    starts, edges, sums = (
        zarr.open_array(store / f"column_{name}")[:] for name in ("starts", "edges", "checksums")
    )
    panel = np.searchsorted(edges, 30, "right") - 1
    first, stop = 8 * (starts[30:32] - starts[edges[panel]])
    line = (store / f"columns/{panel}").read_bytes()[first:stop]
    rows = np.flatnonzero(D[:, 30])
    assert np.frombuffer(line, "<i4,<f4").tolist() == list(zip(rows, D[rows, 30], strict=True))
    assert xxhash.xxh3_64_intdigest(line) == sums[30]


@pytest.mark.parametrize(
    "harm", [lambda data: data[:-1], lambda data: data[:5] + b"\xff" + data[6:], None]
)
def test_damage_is_found_in_a_pass_and_in_a_line(tmp_path, harm):
    ingest(S, tmp_path / "A", form="sparse")
    file, matrix = tmp_path / "A/columns/0", open_matrix(tmp_path / "A")
    file.write_bytes(harm(file.read_bytes())) if harm else file.unlink()
    last = int(zarr.open_array(tmp_path / "A/column_edges")[1]) - 1
    for read in lambda: matrix.matvec(np.ones(200)), lambda: matrix.columns([0, last]):
        with pytest.raises(StoreError, match="columns/0"):
            read()


@pytest.mark.parametrize("stop", [1, 4, 7])
def test_an_interrupted_ingest_carries_on(files, tmp_path, monkeypatch, stop):
    calls, written, write = [], [], Location.write

    def interrupt(*_):
        calls.append(1)
        if len(calls) > stop:
            raise KeyboardInterrupt

    def copy(target, **more):
        written.clear()
        ingest(files / "rows.h5ad", tmp_path / target, memory=LITTLE, **more)
        return len(written)

    monkeypatch.setattr("mpdist.execution.threads.thread_count", lambda: 1)
    monkeypatch.setattr(
        Location, "write", lambda *given, **more: written.append(1) or write(*given, **more)
    )
    with pytest.raises(KeyboardInterrupt):
        copy("A", callback=interrupt)
    with pytest.raises(StoreError, match="unfinished"):
        open_matrix(tmp_path / "A")
    with pytest.raises(InputError, match="another source, form"):
        copy("A", form="dense")
    assert copy("A") < copy("B") - 2
    assert_behaves_like(open_matrix(tmp_path / "A"), D)


def test_workers_ingest_and_a_bucket_serves_lines(files, tmp_path, client):
    ingest(
        open_matrix(files / "rows.zarr", memory=LITTLE), tmp_path / "A", client=client, memory="1GB"
    )
    assert_behaves_like(open_matrix(tmp_path / "A"), D)
    ingest(tmp_path / "A", url := f"memory://{tmp_path.name}/A")
    assert_behaves_like(open_matrix(url), D)


def test_bad_entries_are_named(tmp_path):
    spoiled = S.copy()
    spoiled[200, 1] = np.nan
    scipy.sparse.save_npz(tmp_path / "a.npz", spoiled)
    with pytest.raises(InputError, match=r"A\[200, 1\] is nan"):
        solve(Lasso(streamed(tmp_path / "a.npz"), b, 1.0))
    with pytest.raises(InputError, match=r"A\[200, 1\] is nan"):
        ingest(tmp_path / "a.npz", tmp_path / "A", memory=LITTLE)
    with pytest.raises(InputError, match="int8 cannot hold"):
        ingest(S, tmp_path / "B", form="sparse", dtype="i1")
    spoiled.indices[-1] = 200
    scipy.sparse.save_npz(tmp_path / "b.npz", spoiled)
    with pytest.raises(StoreError, match="out of range"):
        streamed(tmp_path / "b.npz").matvec(np.ones(200))


def test_nothing_is_made_dense(tmp_path):
    size, rng = 100_000, np.random.default_rng(1)
    matrix = scipy.sparse.random_array((size, size), density=1e-4, format="csr", rng=rng)
    ingest(matrix, tmp_path / "A", form="sparse")
    target = matrix[:, :300].sum(axis=1)
    mpdist.solve(Lasso(tmp_path / "A", target, 2.0, intercept=True))  # Compiles.
    tracemalloc.start()
    try:
        result = solve(Lasso(tmp_path / "A", target, 1.0, intercept=True))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.count_nonzero(result.x) > 250
    assert peak < 100e6


def test_many_lines_are_combined_a_few_at_a_time(files, monkeypatch):
    monkeypatch.setattr("mpdist.sources.compressed.BAND_ENTRIES", 500)
    source, sizes = engine_of(open_matrix(files / "both.store")).source, []
    read, weights = source.sparse_lines, np.cos(np.arange(100.0))[None]
    source.sparse_lines = lambda *given: sizes.append((own := read(*given)).nnz) or own
    combined = source.combine(1, np.arange(100), weights, range(300))
    np.testing.assert_allclose(combined, weights @ D[:, :100].T, atol=1e-12)
    assert max(sizes) <= 500 + 300 < sum(sizes)


@pytest.mark.parametrize(
    "problem",
    [
        lambda A: mpdist.BasisPursuit(A, b, 25.0),
        lambda A: mpdist.Dantzig(A, b, 30.0),
        lambda A: mpdist.L1SVM(A, b > 0),
        lambda A: Lasso(A, b, 20.0, norm=mpdist.GroupL2(np.arange(200) // 4)),
        lambda A: Lasso(open_matrix(A)[np.arange(250)[::-1]], b[249::-1], 20.0),
    ],
)
@pytest.mark.parametrize("name", ["packed.npz", "both.store"])
def test_other_problems_agree_with_the_dense_matrix(files, problem, name):
    expected = solve(problem(D)).objective
    assert solve(problem(streamed(files / name))).objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["rows.h5ad", "plain.npz"])
def test_a_dense_store_can_be_asked_for(files, tmp_path, name):
    ingest(streamed(files / name), tmp_path / "A", form="dense")
    np.testing.assert_array_equal(zarr.open(tmp_path / "A")["AT"][:], D.T)
