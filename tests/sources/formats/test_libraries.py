"""Files and objects that other libraries have made, against those libraries' own reading."""

import shutil
import struct
import warnings
from decimal import Decimal
from types import SimpleNamespace

import dask.dataframe as dd
import h5py
import hdf5plugin
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pylops
import pytest
import scipy.io
import scipy.sparse
import zarr
from scipy.sparse.linalg import LinearOperator
from truth import assert_behaves_like, dense

import mpdist
from mpdist import BasisPursuit, InputError, Lasso, open_matrix, solve
from mpdist.sources.formats.catalogue import read_vector
from mpdist.storage.location import Location

with warnings.catch_warnings(action="ignore"):
    import netCDF4

A = np.random.default_rng(0).normal(size=(90, 40))
ROWS, COLUMNS = [f"s{i}" for i in range(90)], [f"g{j}" for j in range(40)]
FRAME = pd.DataFrame(A, ROWS, COLUMNS)


@pytest.mark.parametrize("group", [7, 1000])
@pytest.mark.parametrize("remote", [False, True])
def test_parquet(tmp_path, group, remote):
    FRAME.to_parquet(file := tmp_path / "a", row_group_size=group)
    if remote:
        Location(url := f"memory://{tmp_path.name}/a").write(file.read_bytes())
    with open_matrix(url if remote else file) as matrix:
        assert_behaves_like(matrix, pq.read_table(file).to_pandas().to_numpy())
        assert (matrix.row_names, matrix.column_names) == (ROWS, COLUMNS)


def test_the_index_of_pandas_names_the_rows_and_is_never_data(tmp_path):
    frame, file = (
        pd.DataFrame({"i": [1, 1, 2], "j": [5, 6, 5], "x": [0.5, 1.5, 2.5]}),
        tmp_path / "a",
    )
    frame.set_index(["i", "j"]).to_parquet(file)
    assert (open_matrix(file).shape, open_matrix(file).row_names) == ((3, 1), ["1 5", "1 6", "2 5"])
    frame.iloc[[2, 0, 1]].to_parquet(file)
    assert open_matrix(file, index_column="j").column_names == ["i", "x"]
    frame[::-1].to_parquet(file)
    assert read_vector(Location(file), "x").names == ["2", "1", "0"]


def test_parquet_of_several_types(tmp_path):
    columns = {
        "key": ["a", "b"],
        "n": [1, 2],
        "ok": [True, False],
        "price": [Decimal("1.25"), Decimal(3)],
    }
    pq.write_table(
        pa.table(columns | {"town": ["x", "y"], "gap": [1.5, None]}), file := tmp_path / "a.parquet"
    )
    with pytest.raises(InputError, match=r"not hold numbers: 'town'.*--drop"):
        open_matrix(file)
    with pytest.raises(InputError, match="'gap' is missing in row 2"):
        dense(open_matrix(file, drop="town"))
    matrix = open_matrix(file, drop=["town", "gap"])
    assert (dense(matrix).tolist(), matrix.row_names) == ([[1, 1, 1.25], [2, 0, 3]], ["a", "b"])
    assert read_vector(Location(file), "town", 2, words=True).values.tolist() == ["x", "y"]


@pytest.mark.parametrize("kind", ["parquet", "csv", "npy", "npz"])
@pytest.mark.parametrize("memory", [None, 6000])
def test_parts_are_in_natural_order_and_their_columns_go_by_name(tmp_path, kind, memory):
    for k, rows in enumerate(np.array_split(np.arange(90), 12)):
        part, file = FRAME.iloc[rows, :: -1 if k % 2 else 1], tmp_path / f"part-{k}.{kind}"
        if kind == "npy":
            np.save(file, A[rows])
        elif kind == "npz":
            scipy.sparse.save_npz(file, scipy.sparse.csr_array(A[rows]))
        else:
            getattr(part, f"to_{kind}")(file)
    (tmp_path / "_SUCCESS").touch()
    for source in tmp_path, [tmp_path / f"part-{k}.{kind}" for k in range(12)]:
        with open_matrix(source, memory=memory) as matrix:
            assert_behaves_like(matrix, A)
            assert matrix.row_names == (None if kind.startswith("np") else ROWS)


def test_parts_that_do_not_go_together(tmp_path):
    FRAME.to_parquet(tmp_path / "p1.parquet")
    FRAME.rename(columns={"g3": "h3"}).to_parquet(tmp_path / "p2.parquet")
    with pytest.raises(InputError, match=r"p2\.parquet differs .* 'g3', 'h3'"):
        open_matrix(tmp_path)
    FRAME.to_parquet(tmp_path / "test.parquet")
    with pytest.raises(InputError, match="not named as parts"):
        open_matrix(tmp_path)


def test_a_run_on_a_list_of_parts_is_solved_on_workers_and_resumes(tmp_path, client):
    parts = [tmp_path / "z.parquet", tmp_path / "a.parquet"]
    FRAME[:50].to_parquet(parts[0])
    FRAME[50:].to_parquet(parts[1])
    b, expected = A[:, 3], solve(Lasso(A[:, :-1], A[:, 3], 1.0), eps=1e-9).x
    with (
        open_matrix(parts, client=client, drop="g39") as matrix,
        pytest.warns(mpdist.NotSolvedWarning),
    ):
        solve(
            Lasso(matrix, b, 1.0),
            method="fast-gradient",
            eps=1e-9,
            max_passes=3,
            out=tmp_path / "run",
        )
    np.testing.assert_allclose(
        mpdist.resume(tmp_path / "run", max_passes=1e4).x, expected, atol=1e-4
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda frame: frame,
        pd.DataFrame.convert_dtypes,
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda frame: dd.from_pandas(frame, npartitions=3),
        lambda frame: dd.from_pandas(frame.convert_dtypes(), npartitions=3),
    ],
)
def test_data_frames_of_mixed_types(make):
    frame = pd.DataFrame({"x": A[:, 0], "n": np.arange(90) % 7, "flag": A[:, 1] > 0})
    matrix = open_matrix(make(frame))
    np.testing.assert_array_equal(dense(matrix), frame.astype(float))
    assert matrix.column_names == ["x", "n", "flag"]
    with pytest.raises(InputError, match="not hold numbers: 'digits'"):
        open_matrix(make(frame.assign(digits="12")))
    with pytest.raises(InputError, match=r"A\[5, 0\] is nan"):
        open_matrix(make(frame.assign(x=frame.x.mask(frame.index == 5)))).matvec(np.ones(3))


@pytest.mark.parametrize("kind", [Lasso, mpdist.PenalizedRecovery, mpdist.Dantzig, BasisPursuit])
def test_a_series_is_matched_to_the_rows_by_name(kind):
    b = 2 * FRAME.g1
    np.testing.assert_array_equal(kind(FRAME, b[::-1], 0.5).b, b)
    np.testing.assert_array_equal(kind(A, b[::-1], 0.5).b, b[::-1])
    with pytest.raises(InputError, match="2 names are only in the matrix and 1 only in b"):
        kind(FRAME, b[1:].rename({"s5": "t5"}), 0.5)


def test_labels_and_weights_are_matched_too():
    labels, weights = FRAME.g0 > 0, FRAME.g1.abs()
    lasso = Lasso(FRAME, labels[::-1], 1.0, loss="logistic", sample_weight=weights.sort_values())
    np.testing.assert_array_equal([lasso.b, lasso.sample_weight], [labels, weights])
    np.testing.assert_array_equal(mpdist.L1SVM(FRAME, labels[::-1]).labels > 0, labels)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for i, row in enumerate(
        [
            ["Trial"],
            [],
            ["name", *COLUMNS],
            *([n, *r] for n, r in zip(ROWS, A.tolist(), strict=True)),
        ]
    ):
        for j, cell in enumerate(row):
            book.active.cell(i + 2, j + 2, cell)
    book.save(file := tmp_path / "a.xlsx")
    expected = [row[2:] for row in openpyxl.load_workbook(file).active.values][4:]
    np.testing.assert_array_equal(dense(matrix := open_matrix(file)), expected)
    assert (matrix.row_names, matrix.column_names) == (ROWS, COLUMNS)
    assert "sheet 'Sheet'; header in line 4" in repr(matrix)
    book.active["D9"] = "=1+1"  # It has no saved value.
    book.create_sheet("b").append([1.5, 2, 3])
    book.save(file)
    with pytest.raises(InputError, match="several sheets 'Sheet', 'b'"):
        open_matrix(file)
    with pytest.raises(InputError, match=r"line 9 .* empty"):
        open_matrix(file, array="Sheet")
    assert read_vector(Location(file), "b", 3).values.tolist() == [1.5, 2, 3]


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"])
@pytest.mark.parametrize(
    ("kind", "attributes", "odd"),
    [
        ("f4", {}, None),
        ("i2", {"scale_factor": 0.5, "add_offset": 3.0}, None),
        ("f8", {"valid_range": [-50.0, 50.0]}, -999),
        ("i4", {"valid_min": np.int32(-50)}, -51),
        ("i2", {"valid_max": np.int16(50), "scale_factor": 2.0}, 51),
        ("f4", {"missing_value": np.float32(-1e30)}, -1e30),
    ],
)
@pytest.mark.filterwarnings("ignore:Setting the shape:DeprecationWarning")
def test_netcdf_is_missing_what_its_library_masks(tmp_path, form, kind, attributes, odd):
    for whole in True, False:
        with netCDF4.Dataset(file := tmp_path / f"{whole}.nc", "w", format=form) as data:
            data.createDimension("i", None), data.createDimension("j", 40)
            (variable := data.createVariable("v", kind, ("i", "j"))).setncatts(attributes)
            variable.set_auto_maskandscale(False)
            stored = (10 * A).astype(kind)
            stored[4, 7] = stored[4, 7] if whole else odd or netCDF4.default_fillvals[kind]
            variable[:] = stored
        with netCDF4.Dataset(file) as data:
            expected = data["v"][:]
        if whole:
            assert_behaves_like(open_matrix(file), expected.filled())
            continue
        assert np.argwhere(expected.mask).tolist() == [[4, 7]]
        with pytest.raises(InputError, match=r"entry \[4, 7\] .* is marked as missing"):
            dense(file)


@pytest.mark.parametrize(
    "compression", [hdf5plugin.Blosc(), hdf5plugin.Zstd(), hdf5plugin.LZ4()], ids=repr
)
def test_hdf5_with_a_plugin_filter_on_workers_that_have_not_loaded_it(
    tmp_path, client, compression
):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("A", data=A.round(), chunks=(30, 40), **compression)
    with open_matrix(tmp_path / "a.h5", client=client) as matrix:
        np.testing.assert_allclose(matrix.matvec(np.ones(40)), A.round().sum(axis=1))


def test_a_frame_that_pandas_has_split_by_type(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("df").attrs.update(pandas_type=np.bytes_("frame"), nblocks=2)
        file["df/block0_values"], file["df/block1_values"] = A, np.ones((90, 1), int)
    with pytest.raises(InputError, match=r"stored apart .* to_parquet"):
        open_matrix(tmp_path / "a.h5")
    assert open_matrix(tmp_path / "a.h5", array="df/block0_values").shape == A.shape


def test_a_pass_over_a_remote_hdf5_file_fetches_it_about_once(tmp_path, monkeypatch):
    with h5py.File(file := tmp_path / "a.h5", "w") as out:
        out.create_dataset("A", data=(values := np.tile(A, (3, 8))), chunks=(10, 20))
    Location(url := f"memory://{tmp_path.name}/a.h5").write(file.read_bytes())
    sizes, read = [], Location.read
    monkeypatch.setattr(
        Location, "read", lambda *given: sizes.append(len(data := read(*given))) or data
    )
    np.testing.assert_allclose(open_matrix(url).matvec(np.ones(320)), values.sum(axis=1))
    assert sum(sizes) <= 1.1 * file.stat().st_size


def test_a_matlab_file_with_other_things_in_it(tmp_path):
    others = {
        "title": "run 7",
        "names": np.array(ROWS, object),
        "options": {"tol": 1.0},
        "rows": ["ab", "cd"],
    }
    scipy.io.savemat(tmp_path / "a.mat", {"A": A, **others})

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    # MATLAB's own strings are opaque objects, of class 17, which have no dimensions.
    parts = (
        element(6, struct.pack("<II", 17, 0)),
        *(element(1, own) for own in (b"s", b"MCOS", b"string")),
    )
    data = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "b.mat").write_bytes(data[:128] + element(14, b"".join(parts)) + data[128:])
    for name in "a.mat", "b.mat":
        np.testing.assert_array_equal(dense(tmp_path / name), A)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_zipped_zarr(tmp_path, version):
    with zarr.storage.ZipStore(tmp_path / "own.zip", mode="w") as store:
        zarr.create_array(store, data=A, chunks=(20, 15), zarr_format=version)
    group = zarr.open_group(tmp_path / "data.zarr", mode="w", zarr_format=version)
    group.create_array("A", data=A, chunks=(10, 20), shards=(30, 40) if version == 3 else None)
    group.create_array("b", data=A[:, 0])
    shutil.make_archive(tmp_path / "folder", "zip", tmp_path, "data.zarr")
    for name in "own.zip", "folder.zip":
        assert_behaves_like(open_matrix(tmp_path / name), A)
    np.testing.assert_array_equal(
        read_vector(Location(tmp_path / "folder.zip"), None, 90).values, A[:, 0]
    )


M, X = A.T[:30, :80], np.eye(80)[3]


@pytest.mark.parametrize(
    "operator",
    [
        pylops.MatrixMult(M),
        SimpleNamespace(shape=M.shape, matvec=M.__matmul__, rmatvec=M.T.__matmul__),
    ],
)
def test_any_object_with_products(operator):
    np.testing.assert_allclose(solve(BasisPursuit(operator, M @ X)).x, X, atol=1e-3)


def test_an_operator_in_float32_is_solved_as_far_as_that_allows():
    single = M.astype("f4")
    operator = LinearOperator(
        M.shape, lambda v: single @ v.astype("f4"), lambda v: single.T @ v.astype("f4"), dtype="f4"
    )
    assert "float32 arithmetic" in repr(open_matrix(operator))
    result = solve(BasisPursuit(operator, single[:, 3]))
    assert np.linalg.norm(single.astype(float) @ result.x - single[:, 3]) <= 1.01 * result.eps
    assert solve(Lasso(operator, single[:, 3], 1e-3)).status == "solved"
    with pytest.raises(InputError, match="float32, which allows no eps below"):
        solve(BasisPursuit(operator, single[:, 3]), eps=1e-10)
    with pytest.raises(InputError, match="not the transpose"):
        open_matrix(
            LinearOperator(
                M.shape, operator.matvec, lambda v: 1.001 * operator.rmatvec(v), dtype="f4"
            )
        )


@pytest.mark.parametrize("dtype", [float, complex])
def test_real_unknowns_with_complex_data(dtype):
    F = np.fft.fft(np.eye(80), norm="ortho")[1:13]
    operator = LinearOperator(
        F.shape, lambda x: F @ x.real, lambda y: (F.conj().T @ y).real, dtype=dtype
    )
    b, stacked = F @ (X + 0.01 * A[:80, 0]), np.r_[F.real, F.imag]
    result = solve(BasisPursuit(operator, b, 0.01))
    expected = solve(BasisPursuit(stacked, np.r_[b.real, b.imag], 0.01), eps=1e-8)
    assert not result.x.imag.any()
    assert result.objective == pytest.approx(expected.objective, rel=2e-3)
    np.testing.assert_allclose(open_matrix(operator).rows([2]), F[[2]], atol=1e-12)
