"""`A[rows]`, and the names that travel with a matrix."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.sparse.linalg
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mpdist
from mpdist import InputError, open_matrix
from mpdist.matrix.matrix import identity_of
from mpdist.matrix.opening import open_table
from mpdist.matrix.operator import Operator
from mpdist.sources.reading import Reading

SPEC = "rademacher:700x30"
A = open_matrix(SPEC).rows(range(700))
FRAME = pd.DataFrame(A[:4, :3] / 2, ["ann", "bo b", "c,d", "é"], ["=1+1", "weight, kg", "µ"])
KINDS = ["C", "F", "sparse", "generator", "operator", "dask", "zarr", "native", "cluster"]


@pytest.fixture(scope="module", params=KINDS)
def matrix(request, tmp_path_factory):
    folder, kind = tmp_path_factory.mktemp("subset"), request.param
    if kind in ("zarr", "cluster"):
        client = request.getfixturevalue("client") if kind == "cluster" else None
        return open_matrix(zarr.create_array(folder, data=A, chunks=(250, 16)), client=client)
    if kind == "native":
        mpdist.ingest(A, folder / "A")
    sources = {"C": A, "F": np.asfortranarray(A), "generator": SPEC, "native": folder / "A"}
    sources |= {"sparse": scipy.sparse.csc_array(A), "dask": da.from_array(A, (400, 30))}
    return open_matrix(sources.get(kind, scipy.sparse.linalg.aslinearoperator(A)))


@pytest.mark.parametrize("how", ["ordered", "repeated", "mask", "slice", "twice", "one"])
def test_a_view_is_the_matrix_of_its_rows(matrix, how):
    rng = np.random.default_rng(0)
    keys = {
        "ordered": [np.sort(rng.choice(700, 90, replace=False))],
        "repeated": [(rng.integers(-700, 700, 120), ...)],
        "mask": [rng.random(700) < 0.2],
        "slice": [np.s_[650:240:-5, :]],
        "twice": [np.s_[100:], [5, 599, 3, 3]],
        "one": [[699]],
    }
    view, dense = matrix, A
    for key in keys[how]:
        view, dense = view[key], dense[key]
    x, y, weights = rng.standard_normal(30), *rng.random((2, len(dense)))
    assert_allclose(view.matvec(x), dense @ x, atol=1e-12)
    assert_allclose(view.rmatvec(y), y @ dense, atol=1e-12)
    assert_allclose(view.columns([7, 2]), dense[:, [7, 2]])
    assert_allclose(view.rows([-1, 0]), dense[[-1, 0]])
    (moments,) = Operator(view).survey(y[None], [weights])
    assert_allclose(moments.mean, mean := np.average(dense, 0, weights), atol=1e-12)
    assert_allclose(moments.squared_deviations, weights @ (dense - mean) ** 2, atol=1e-10)
    fits = [mpdist.solve(mpdist.Lasso(own, dense @ x, 3.0)) for own in (view, dense)]
    assert fits[0].objective == pytest.approx(fits[1].objective, rel=2e-4)


@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from([np.array, np.asfortranarray, scipy.sparse.csr_array]),
)
def test_weighted_moments_know_a_column_that_is_constant_where_it_counts(seed, kind):
    rng = np.random.default_rng(seed)
    weights = rng.random(200) * (np.arange(200) >= rng.integers(150))
    table = rng.standard_normal((200, 5)) * (rng.random((200, 5)) < 0.7) + [0, 0, 0, 0, 1e9]
    table[weights > 0, :2] = 0.1, 0
    (moments,) = Operator(open_matrix(kind(table))).survey(np.zeros((0, 200)), [weights])
    exact = table - [0, 0, 0, 0, 1e9]
    spread = np.average((exact - np.average(exact, 0, weights)) ** 2, 0, weights) ** 0.5
    assert_allclose(moments.deviations(table.dtype), [0, 0, *spread[2:]], rtol=1e-6)


def test_a_view_can_leave_out_rows_that_are_not_finite(tmp_path):
    spoilt = np.where(np.arange(700)[:, None] == 5, np.nan, A)
    stored = open_matrix(zarr.create_array(tmp_path, data=spoilt, chunks=(250, 16)))
    assert_allclose(stored[np.arange(700) != 5].matvec(np.ones(30)), np.delete(A, 5, 0).sum(axis=1))
    with pytest.raises(InputError, match=r"A\[1, 0\] is nan"):
        stored[4:].matvec(np.ones(30))


@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
def test_a_run_is_not_resumed_on_other_rows(tmp_path):
    mpdist.ingest(A, tmp_path / "A")
    first, other = (mpdist.Lasso(open_matrix(tmp_path / "A")[k::2], A[::2, 0], 9.0) for k in (0, 1))
    mpdist.solve(first, out=tmp_path / "run", callback=lambda now: True)
    with pytest.raises(InputError, match="the matrix is not what it was"):
        mpdist.resume(tmp_path / "run", problem=other)
    assert mpdist.resume(tmp_path / "run", problem=first).status == "solved"


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        (3, "list of rows"),
        ([], "empty"),
        ([700], "no row 700"),
        ([0.5], "integers"),
        ([True], "mask"),
        (np.s_[:, 2], "rows alone"),
    ],
)
def test_refusals(key, cause):
    with pytest.raises(InputError, match=cause):
        open_matrix(A)[key]


@pytest.mark.parametrize("kind", ["frame", "xarray", "csv", "tsv", "latin-1", "streamed", "store"])
def test_names_travel(kind, tmp_path):
    FRAME.to_csv(
        file := tmp_path / "A.txt",
        sep="\t" if kind == "tsv" else ",",
        encoding=kind if kind == "latin-1" else "utf-8",
    )
    mpdist.ingest(file, tmp_path / "A")
    source = {"frame": FRAME, "xarray": xr.DataArray(FRAME), "store": tmp_path / "A"}.get(
        kind, file
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mpdist.sources.formats.loading.fits", lambda *sizes: kind != "streamed")
        opened = open_matrix(source)
    assert (opened.row_names, opened.column_names) == (list(FRAME.index), list(FRAME))
    assert (opened[[3, 0]].row_names, opened[1:].column_names) == (["é", "ann"], list(FRAME))
    result = mpdist.solve(mpdist.Lasso(opened, FRAME["µ"], 0.1), out=tmp_path / "run")
    assert result.column_names == mpdist.resume(tmp_path / "run").column_names == list(FRAME)
    assert pickle.loads(pickle.dumps(identity_of(opened).names)).rows is None


def test_where_there_are_no_names(tmp_path):
    pd.DataFrame(A[:4, :3] / 4).to_csv(tmp_path / "A.csv")
    for source in A, SPEC, pd.DataFrame(A), tmp_path / "A.csv":
        assert (open_matrix(source).row_names, open_matrix(source).column_names) == (None, None)


def test_plain_zarr_reads_the_names_and_damage_is_found(tmp_path):
    mpdist.ingest(FRAME, tmp_path / "A")
    assert zarr.open_group(tmp_path / "A", mode="r")["column_names"][:].tolist() == list(FRAME)
    (tmp_path / "A/row_names/c/0").write_bytes(b"other")
    with pytest.raises(mpdist.StoreError, match="row_names/c/0 is corrupted"):
        print(open_matrix(tmp_path / "A").row_names)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("name", FRAME)
def test_a_column_is_kept_apart(stored, name, tmp_path):
    FRAME.to_csv(source := tmp_path / "A.csv")
    if stored:
        mpdist.ingest(source, source := tmp_path / "A")
    rest, column = open_table(str(source), Reading(apart=(name,)), None, None)
    others = FRAME.drop(columns=name)
    assert rest.column_names == list(others)
    assert_allclose(rest.rows(range(4)), others)
    assert_allclose(rest.matvec([1, 2]), others @ [1, 2])
    assert_allclose(column(name).values, FRAME[name])
