"""Zarr arrays that others wrote, Dask arrays and linear operators."""

import shlex
import warnings

import dask.array as da
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from commands import run
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from truth import assert_behaves_like, assert_certified, dense, sparse_instance

import mpdist
from mpdist import BasisPursuit, InputError, StoreError, StoreWarning, open_matrix, solve

A = np.random.default_rng(0).standard_normal((75, 131))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (">f8", {"zarr_format": 2, "order": "F", "compressors": numcodecs.Zlib()}),
        (">i2", {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}}),
        ("f2", {"compressors": zarr.codecs.BloscCodec()}),
        ("u1", {"shards": (40, 60), "compressors": zarr.codecs.GzipCodec()}),
        ("?", {"filters": zarr.codecs.TransposeCodec(order=(1, 0))}),
        ("f4", {"serializer": zarr.codecs.BytesCodec(endian="big")}),
    ],
)
def test_zarr_in_any_encoding(tmp_path, dtype, options):
    values = (10 * np.abs(A)).astype(dtype)
    zarr.create_array(tmp_path, data=values, chunks=(20, 30), **options)
    assert_behaves_like(open_matrix(tmp_path), values)


@pytest.mark.parametrize("version", [2, 3])
def test_what_xarray_wrote(tmp_path, version):
    holed = A.copy()
    holed[5, 6] = np.nan
    data = xr.Dataset({"A": (("i", "j"), A), "holed": (("i", "j"), holed), "b": ("i", A[:, 0])})
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 3.0, "_FillValue": -32000}
    encoding = {"A": packing, "b": packing, "holed": {"_FillValue": -999.0}}
    data.to_zarr(tmp_path / "d", zarr_format=version, consolidated=version == 2, encoding=encoding)
    decoded = xr.open_zarr(tmp_path / "d", consolidated=False)
    np.testing.assert_allclose(dense(open_matrix(tmp_path / "d", array="A")), decoded.A, atol=1e-12)
    np.testing.assert_allclose(dense(decoded.A), A, atol=5e-4)
    with pytest.raises(InputError, match=r"A\[5, 6\] is nan"):
        dense(tmp_path / "d" / "holed")
    with pytest.raises(InputError, match="holed"):
        open_matrix(tmp_path / "d")
    done = run("solve", tmp_path / "d", tmp_path / "d", "--array", "A", "--out", tmp_path / "run")
    assert done.returncode == 0
    np.testing.assert_allclose(np.load(tmp_path / "run" / "x.npy"), np.eye(131)[0], atol=1e-3)


@pytest.mark.parametrize("shards", [None, (40, 60)])
def test_absent_chunks_are_counted(tmp_path, shards):
    values = A.copy()
    values[:40, :90] = 0
    zarr.create_array(tmp_path, data=values, chunks=(20, 30), shards=shards)
    with pytest.warns(StoreWarning, match="6 of the 20 chunks"):
        np.testing.assert_array_equal(dense(tmp_path), values)


def test_a_damaged_chunk_is_located(tmp_path):
    zarr.create_array(tmp_path, data=A, chunks=(20, 30))
    (tmp_path / "c" / "1" / "2").write_bytes(b"rubbish")
    with pytest.raises(StoreError, match=r"\[20:40, 60:90\]"):
        open_matrix(tmp_path).matvec(np.ones(131))


@pytest.mark.parametrize(
    ("method", "chunks", "loss"),
    [("smp", (500, 500), "read 25 times"), ("dmp", (50, 50), "11 times as long")],
)
def test_slow_chunks_come_with_their_cure(tmp_path, monkeypatch, method, chunks, loss):
    monkeypatch.chdir(tmp_path)
    values = dense("gaussian:1000x1000")
    zarr.create_array("my A.zarr", data=values, chunks=chunks, compressors=None)
    with pytest.warns(StoreWarning, match=loss) as caught:
        solve(BasisPursuit("my A.zarr", values[:, 0], delta=1e3), method=method)
    assert run(*shlex.split(str(caught[0].message).split("mpdist ")[-1])).returncode == 0
    assert solve(BasisPursuit("native.zarr", values[:, 0], delta=1e3), method=method).calls == 0


@pytest.mark.filterwarnings("ignore:Both zarr.json")
def test_stores_written_by_the_rust_library(public_data):
    outcomes = []
    for document in sorted((public_data / "zarrs").rglob("zarr.json")):
        if isinstance(node := zarr.open(document.parent, mode="r"), zarr.Array):
            with warnings.catch_warnings(action="ignore", category=StoreWarning):
                matrix = open_matrix(document.parent)
            outcomes.append(bool(np.isnan(node[:]).any()))
            if outcomes[-1]:
                with pytest.raises(InputError, match="is nan"):
                    solve(BasisPursuit(matrix, np.ones(node.shape[0])))
            else:
                np.testing.assert_array_equal(dense(matrix), node[:])
                np.testing.assert_allclose(matrix.rmatvec(np.ones(node.shape[0])), node[:].sum(0))
    assert sorted(outcomes) == [False, False, True]


@pytest.mark.parametrize("place", ["threads", "workers", "persisted"])
def test_dask_arrays(place, request, tmp_path):
    client = None if place == "threads" else request.getfixturevalue("client")
    array = 2 * da.from_array(A / 2, chunks=((30, 45), (50, 50, 31)))
    with open_matrix(
        client.persist(array) if place == "persisted" else array, client=client
    ) as matrix:
        assert_behaves_like(matrix, A)
        mpdist.ingest(matrix, tmp_path)
    np.testing.assert_array_equal(dense(tmp_path), A)


def test_a_linear_operator(tmp_path):
    values, b, delta = sparse_instance(30, 60, 2)
    problem = BasisPursuit(aslinearoperator(values), b, delta)
    assert_certified(solve(problem), values, b, delta, 2)
    with pytest.raises(InputError, match="use pdhg or dmp"):
        solve(problem, method="smp")
    mpdist.ingest(problem.A, tmp_path)
    np.testing.assert_array_equal(dense(tmp_path), values)


@pytest.mark.parametrize(
    ("rmatvec", "cause"),
    [(None, "needs an rmatvec"), (lambda y: 1.01 * y @ A, "not the transpose")],
)
def test_an_operator_without_a_true_transpose(rmatvec, cause):
    with pytest.raises(InputError, match=cause):
        open_matrix(LinearOperator(A.shape, matvec=lambda x: A @ x, rmatvec=rmatvec))


def test_an_open_array_keeps_its_place_when_the_directory_changes(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    array = zarr.create_array("A", data=A, chunks=(20, 30))
    with pytest.raises(InputError, match="reads other entries"):
        open_matrix(da.from_zarr(array), client=client).matvec(np.ones(131))
    with open_matrix(array, client=client) as matrix:
        monkeypatch.undo()
        assert_behaves_like(matrix, A)


def test_chunks_that_change_or_vanish_are_noticed(tmp_path):
    array = zarr.create_array(tmp_path, data=A, chunks=(20, 30))
    problem = BasisPursuit(tmp_path, A[:, 0])
    array[3, 4] = 7
    with pytest.raises(StoreError, match="has changed since it was opened"):
        solve(problem)
    (tmp_path / "c" / "1" / "2").unlink()
    with pytest.raises(StoreError, match="c/1/2 does not exist"):
        problem.A.matvec(np.ones(131))


@pytest.mark.parametrize("wrap", [lambda array: array, da.from_zarr])
def test_ingest_never_deletes_its_own_source(tmp_path, wrap):
    array = zarr.create_array(tmp_path, data=A, chunks=(20, 30))
    with pytest.raises(InputError, match=r"overlaps|might itself read"):
        mpdist.ingest(wrap(array), tmp_path, overwrite=True)
    np.testing.assert_array_equal(array[:], A)
