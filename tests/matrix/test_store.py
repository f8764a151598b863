import json
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from commands import run
from hypothesis import given
from hypothesis import strategies as st
from truth import assert_behaves_like, assert_certified, dense

import mpdist
from mpdist import SMP, BasisPursuit, InputError, StoreError, ingest, open_matrix, solve

A = np.random.default_rng(0).standard_normal((75, 131))
FIXTURE = Path(__file__).parents[1] / "fixtures" / "store-v1.zarr"


@pytest.fixture
def store(tmp_path):
    ingest(A, tmp_path / "store")
    return tmp_path / "store"


def by_rows(folder, array=A):
    zarr.create_array(folder / "rows", data=array, chunks=(5, array.shape[1]))
    return folder / "rows"


@pytest.mark.parametrize("layout", ["both", "rows", "columns"])
@pytest.mark.parametrize("dtype", ["float64", "float32", "int8"])
@pytest.mark.parametrize("spread", [False, True])
def test_a_store_behaves_like_its_matrix(tmp_path, dtype, layout, spread, request):
    client = request.getfixturevalue("client") if spread else None
    values = np.round(10 * A) if dtype == "int8" else A
    ingest(by_rows(tmp_path, values), tmp_path / "store", dtype=dtype, layout=layout, client=client)
    with open_matrix(
        tmp_path / "store", client=client, lines="workers" if spread else "auto"
    ) as matrix:
        assert matrix.dtype == dtype
        assert_behaves_like(matrix, values.astype(dtype))
    assert not (tmp_path / "store" / "unfinished").exists()


@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 40)),
    chunks=st.tuples(st.integers(3, 40), st.integers(3, 40)),
    layout=st.sampled_from(["both", "rows", "columns"]),
)
def test_plain_zarr_reads_whatever_was_ingested(tmp_path_factory, shape, chunks, layout):
    values, target = A[: shape[0], : shape[1]], tmp_path_factory.mktemp("store")
    ingest(zarr.create_array({}, data=values, chunks=chunks), target, layout=layout)
    group = zarr.open_group(target, mode="r")
    assert ("A" in group, "AT" in group) == (layout != "columns", layout != "rows")
    for name, expected in {"A": values, "AT": values.T}.items():
        if name in group:
            np.testing.assert_array_equal(group[name][:], expected)
    np.testing.assert_allclose(group["column_norms"][:], np.linalg.norm(values, axis=0))


@pytest.mark.parametrize("kind", ["generator", "sparse", "formula", "store", "fortran"])
def test_every_kind_of_source_is_ingested(kind, store, tmp_path):
    source = {
        "generator": "rademacher:75x131?seed=2",
        "sparse": sp.csr_array(A * (A > 1)),
        "formula": mpdist.generated(A.shape, lambda i, j: A[np.ix_(i, j)]),
        "store": store,
        "fortran": np.asfortranarray(A),
    }[kind]
    ingest(source, tmp_path / "copy")
    for name in "A", "AT":
        copy = da.from_zarr(str(tmp_path / "copy"), name).compute(scheduler="synchronous")
        np.testing.assert_array_equal(copy if name == "A" else copy.T, dense(source))


def test_the_version_1_fixture_opens():
    expected = np.arange(15).reshape(3, 5) / 4 - 1
    matrix = open_matrix(FIXTURE)
    np.testing.assert_array_equal(matrix.rows([0, 1, 2]), expected)
    np.testing.assert_array_equal(matrix.columns([4, 1]), expected[:, [4, 1]])
    np.testing.assert_array_equal(matrix.matvec(np.ones(5)), expected.sum(axis=1))
    assert run("info", FIXTURE, "--verify").returncode == 0


def flip(path):
    data = bytearray(path.read_bytes())
    data[3] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "missing": Path.unlink,
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:100]),
    "corrupted": flip,
    "is corrupted": lambda path: shutil.copy(path.parent.parent / "1" / "0", path),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    ("key", "read"),
    [
        ("AT/c/0/0", lambda matrix: matrix.matvec(np.ones(131))),
        ("AT/c/0/0", lambda matrix: matrix.columns([0, 100])),
        ("A/c/0/0", lambda matrix: matrix.rows([0, 70])),
    ],
)
def test_damage_is_named(store, damage, key, read):
    DAMAGE[damage](store / key)
    with pytest.raises(StoreError, match=f"{key} .*{damage}"):
        read(open_matrix(store))
    done = run("info", store, "--verify")
    assert (done.returncode, key in done.stderr) == (1, True)


@pytest.mark.parametrize(
    "key", ["row_checksums/c/0", "column_norms/c/0", "AT/zarr.json", "zarr.json"]
)
def test_verify_covers_tables_and_metadata(store, key):
    flip(store / key)
    done = run("info", store, "--verify")
    assert (done.returncode, key in done.stderr) == (1, True)


def test_a_later_format_is_refused(store):
    document = json.loads((store / "zarr.json").read_text())
    document["attributes"]["mpdist"]["format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="upgrade"):
        open_matrix(store)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.8, 1])
def test_an_interrupted_ingest_carries_on(tmp_path, share):
    source, target, seen = by_rows(tmp_path), tmp_path / "store", []

    def interrupt(done, total):
        seen.append(done)
        if done >= share * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ingest(source, target, callback=interrupt)
    with pytest.raises(StoreError, match="unfinished"):
        open_matrix(target)
    assert [zarr.open_group(target, mode="r").get(name) for name in ("A", "AT")] == [None, None]
    with pytest.raises(InputError, match="another source"):
        ingest(A + 1, target)
    resumed = []
    ingest(source, target, callback=lambda done, total: resumed.append(done))
    assert resumed[0] == seen[-1] > 0
    assert_behaves_like(open_matrix(target), A)


def test_nothing_is_overwritten_without_the_flag(store, tmp_path):
    with pytest.raises(InputError, match="already exists"):
        ingest(2 * A, store)
    with pytest.raises(InputError, match="overlaps"):
        ingest(store, store, overwrite=True)
    np.testing.assert_array_equal(dense(store), A)
    ingest(A[:9], store, layout="rows", overwrite=True)
    np.testing.assert_array_equal(dense(store), A[:9])
    assert not (store / "AT").exists()
    (thesis := tmp_path / "thesis.tex").write_text("years of work")
    for target in tmp_path, thesis:
        with pytest.raises(InputError, match="will not delete"):
            ingest(A, target, overwrite=True)
    assert thesis.exists()


@pytest.mark.parametrize("given", ["path", "view", "parts"])
def test_a_source_that_was_loaded_is_not_overwritten_either(store, given):
    sp.save_npz(file := store / "source.npz", sp.csr_array(A))
    source = {"path": file, "view": open_matrix(file)[:9], "parts": [file, file]}
    with pytest.raises(InputError, match="overlaps"):
        ingest(source[given], store, overwrite=True)
    assert file.exists()


def test_an_ingest_does_not_carry_on_from_another_view(tmp_path):
    def stop(done, total):
        raise KeyboardInterrupt

    ingest(sp.random_array((400, 300), density=1e-3, rng=0), tmp_path / "whole", form="sparse")
    whole, rows = open_matrix(tmp_path / "whole"), np.arange(399)
    with pytest.raises(KeyboardInterrupt):
        ingest(whole[rows], tmp_path / "part", callback=stop)
    with pytest.raises(InputError, match="another source"):
        ingest(whole[np.where(rows == 100, 399, rows)], tmp_path / "part")
    ingest(whole[rows], tmp_path / "part")
    np.testing.assert_array_equal(dense(tmp_path / "part"), dense(whole)[:399])


def test_repeated_cells_may_sum_beyond_their_type(tmp_path):
    twice = sp.csr_array((np.array([100, 100], "i1"), [1, 1], [0, 2, 2]), (2, 2))
    ingest(twice, tmp_path / "store")
    for source in twice, tmp_path / "store":
        np.testing.assert_array_equal(open_matrix(source).rows([0]), [[0, 200]])


def test_free_space_is_checked_first(tmp_path):
    with pytest.raises(StoreError, match=r"needs 1.6e\+04 GB"):
        ingest("rademacher:1000000x2000000", tmp_path / "store", dtype="float32")
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize("layout", ["rows", "columns"])
@pytest.mark.parametrize(
    ("value", "dtype"), [(np.nan, None), (-np.inf, None), (1e300, "f4"), (0.5, "i1"), (128, "i1")]
)
def test_entries_that_cannot_be_stored_are_located(tmp_path, value, dtype, layout):
    values = np.ones((75, 131))
    values[61, 100] = value
    with pytest.raises(InputError, match=r"A\[61, 100\]"):
        ingest(values, tmp_path / "store", dtype=dtype, layout=layout)


def test_limits_are_refused_with_numbers(tmp_path):
    with pytest.raises(InputError, match=r"need 9.6 GB.*up to 3125000"):
        open_matrix("rademacher:10000000x20000000", memory="1GB")
    array = zarr.create_array(tmp_path / "A", shape=(9000, 9000), chunks=(9000, 9000), dtype="f8")
    with pytest.warns(mpdist.StoreWarning), pytest.raises(InputError, match=r"chunks of 0\.648 GB"):
        open_matrix(array, memory="1GB")


def test_the_commands(tmp_path):
    command = run("generate", tmp_path / "g", "--shape", "200x400", "--store").stdout.split()
    spec = (tmp_path / "g" / "matrix.txt").read_text().strip()
    np.testing.assert_array_equal(dense(command[2]), dense(spec))
    assert run(*command[1:]).returncode == 0
    done = run("ingest", command[2], tmp_path / "rows", "--layout", "rows")
    assert (done.returncode, "written 320 kB of 320 kB" in done.stderr) == (0, True)
    shown = run("info", tmp_path / "rows").stdout
    for part in "200x400 float32", "native store of rows", "a pass   320 kB in", "a sample":
        assert part in shown
    assert run("ingest", spec, tmp_path / "other", "--dtype", "float16").returncode == 2


@pytest.mark.parametrize("place", ["memory", "scratch", "cluster"])
def test_preprocessing_a_spiky_matrix(place, tmp_path, request):
    spiky = np.hstack([np.eye(60), dense("gaussian:60x40") / 60**0.5])
    b = spiky[:, [3, 20, 70]] @ [1, -1, 0.5]
    client = request.getfixturevalue("client") if place == "cluster" else None
    scratch = None if place == "memory" else str(tmp_path / "scratch")
    with open_matrix(by_rows(tmp_path, spiky), client=client) as matrix:
        method = SMP(k=10, preprocess=True, scratch=scratch)
        result = solve(BasisPursuit(matrix, b, 0.01), method=method, eps=0.01)
    assert_certified(result, spiky, b, 0.01, 2)
    assert not list(tmp_path.glob("scratch/*"))
    with pytest.raises(InputError, match="p = 2"):
        solve(BasisPursuit(spiky, b, 0.01, "inf"), method=method)


@pytest.mark.parametrize("change", ["name", "chunk", "formula"])
def test_an_ingest_does_not_carry_on_from_a_changed_source(tmp_path, change):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    values, other, names = A.copy(), A.copy(), [None, None]
    other[:, 10:20] = 7
    if change == "name":
        np.savez(source := tmp_path / "two.npz", A=values, B=other)
        names = ["A", "B"]
    elif change == "chunk":
        source = by_rows(tmp_path)
    else:
        source = mpdist.generated(A.shape, lambda i, j: values[np.ix_(i, j)])
    with pytest.raises(KeyboardInterrupt):
        ingest(source, tmp_path / "store", array=names[0], callback=interrupt)
    values[:] = other
    if change == "chunk":
        zarr.open(source)[:] = other
    with pytest.raises(InputError, match="another source"):
        ingest(source, tmp_path / "store", array=names[1])
