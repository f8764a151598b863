"""Binary formats and Matrix Market, against the libraries that write them."""

import gzip
import pickle
import sys
import tracemalloc
import uuid

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from readers import open_file, read_file_vector

import mpdist
from mpdist import InputError, StoreError, StoreWarning
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.formats import npy
from mpdist.sources.formats.choice import choose
from mpdist.sources.windows import Window
from mpdist.storage.location import Location

MEMORY = 1 << 28
A = np.random.default_rng(0).integers(0, 100, (37, 23)).astype(float)
S = scipy.sparse.csr_array(A * (A > 80))
b = np.arange(37.0)


@pytest.fixture(params=["disk", "remote"])
def place(request):
    """Turns a path into a location, on disk or behind fsspec."""

    def locate(path):
        if request.param == "disk":
            return Location(path)
        location = Location(f"memory://{uuid.uuid4().hex}/{path.name}")
        location.write(path.read_bytes())
        request.addfinalizer(location.remove)
        return location

    return locate


def opened(path, array=None, memory=MEMORY):
    return open_file(Location(path), array, memory)


def agrees(source, truth):
    if source.identity.portable:
        source = pickle.loads(pickle.dumps(source))
    m, n = truth.shape
    x, y = np.linspace(-1, 2, n), np.linspace(3, -1, m)
    with mpdist.open_matrix(source) as matrix:
        np.testing.assert_allclose(matrix.rows([0, 1, m - 1]), truth[[0, 1, -1]])
        np.testing.assert_allclose(matrix.columns([1, 2, n - 1]), truth[:, [1, 2, -1]])
        np.testing.assert_allclose(matrix.matvec(x), truth @ x, atol=1e-9)
        np.testing.assert_allclose(matrix.rmatvec(y), y @ truth, atol=1e-9)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">f4", ">i2", "bool", "f2"])
def test_npy_is_read_in_place(tmp_path, place, order, dtype):
    np.save(tmp_path / "a.npy", stored := np.asarray(A, dtype, order=order))
    source = open_file(place(tmp_path / "a.npy"), None, 1)
    assert source.costs.chunks == ((1, 23) if order == "C" else (37, 1))
    agrees(source, stored.astype(float))


@pytest.mark.parametrize("gap", [0, 1 << 20])
def test_a_band_across_the_storage_order_takes_little_memory(tmp_path, monkeypatch, gap):
    monkeypatch.setattr(npy, "_SCRATCH_BYTES", 1 << 16)
    monkeypatch.setattr(npy, "_GAP_LOCAL", gap)
    np.save(tmp_path / "a.npy", wide := np.arange(5e5).reshape(500, 1000))
    source = opened(tmp_path / "a.npy")
    tracemalloc.start()
    band = source.read(Window(range(3, 500), range(997, 1000)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(band, wide[3:, 997:])
    assert peak < wide.nbytes / 10


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (np.array([[{}, 1]]), "pickled"),
        (np.zeros((2, 2, 2)), "2 dimensions"),
        (np.array([["a"]]), "numbers"),
    ],
)
def test_npy_that_is_no_matrix(tmp_path, content, complaint):
    np.save(tmp_path / "a.npy", content)
    with pytest.raises(InputError, match=complaint):
        opened(tmp_path / "a.npy")


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {
    "a.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "a.h5": save_hdf5,
    "4.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, format="4"),
    "7.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, do_compression=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_containers(tmp_path, place, name):
    WRITERS[name](tmp_path / name, A=A, b=b, z=1j * b[:5], delta=np.float64(2))
    location = place(tmp_path / name)
    agrees(open_file(location, None, MEMORY), A)
    np.testing.assert_array_equal(read_file_vector(location, None, 37), b)
    np.testing.assert_array_equal(read_file_vector(location, "z"), 1j * b[:5])
    with pytest.raises(InputError, match=r"'b' .*'z' .*--b-array"):
        read_file_vector(location, None)
    with pytest.raises(InputError, match="37x23 array where a vector"):
        read_file_vector(location, "A")


@pytest.mark.parametrize("name", [*WRITERS, "a.npy"])
def test_a_truncated_file_is_refused_at_open(tmp_path, name):
    path = tmp_path / name
    WRITERS.get(name, lambda path, A: np.save(path, A))(path, A=A)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(StoreError, match=name):
        opened(path)


@pytest.mark.parametrize("name", WRITERS)
def test_only_what_must_be_loaded_needs_memory(tmp_path, name):
    WRITERS[name](tmp_path / name, A=A)
    if name in ("a.npz", "a.h5"):
        assert opened(tmp_path / name, memory=1000).identity.portable
    else:
        with pytest.raises(InputError, match=r"13,616 bytes.* 1,000; raise --memory"):
            opened(tmp_path / name, memory=1000)


def test_choice():
    here, shapes = Location("a.h5"), {"g/A": (4, 3), "B": (4, 4), "b": (4, 1), "x": (3,)}
    assert choose(here, shapes, "/g/A", vector=False) == "g/A"
    assert choose(here, shapes, None, vector=True, length=3) == "x"
    with pytest.raises(InputError, match=r"any of 'B' \(4x4\), 'g/A' \(4x3\); .* --array"):
        choose(here, shapes, None, vector=False)
    with pytest.raises(InputError, match="no array 'C', only 'B'"):
        choose(here, shapes, "C", vector=False)
    with pytest.raises(InputError, match="no matrix"):
        choose(here, {"x": (3,)}, None, vector=False)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipy_sparse_files(tmp_path, form):
    scipy.sparse.save_npz(tmp_path / "s.npz", S.asformat(form))
    source = opened(tmp_path / "s.npz")
    assert isinstance(source, SparseSource)
    agrees(source, S.toarray())


def test_bare_sparse_members(tmp_path):
    def saved(matrix, **changes):
        parts = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
        np.savez(tmp_path / "s.npz", **parts | changes)
        return tmp_path / "s.npz"

    agrees(opened(saved(S)), S.toarray())
    agrees(opened(saved(S.tocsc())), S.toarray())
    with pytest.raises(InputError, match="by rows or by columns"):
        opened(saved(S[:23]))
    for damage in ({"indices": S.indices + 5}, {"indptr": np.r_[0, 9, np.zeros(36, int)]}):
        with pytest.raises(StoreError):
            opened(saved(S, **damage))


def test_public_files(public_data):
    path = public_data / "well1850.npz"
    with np.load(path) as z:
        truth = scipy.sparse.csc_array((z["data"], z["indices"], z["indptr"]), shape=(1850, 712))
        np.testing.assert_array_equal(read_file_vector(Location(path), None), z["b"])
    agrees(opened(path), truth.toarray())
    path = public_data / "nuclearNorm_problem1_noiseless.mat"
    agrees(opened(path, "X_original"), scipy.io.loadmat(path, spmatrix=False)["X_original"])


def test_packed_hdf5_in_a_group(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        data = file.create_dataset("g/A", data=A.astype(">i2"), chunks=(8, 5), compression="gzip")
        data.attrs.update(scale_factor=[0.5], add_offset=3.0, _FillValue=-1)
    agrees(opened(tmp_path / "a.nc"), A / 2 + 3)
    with h5py.File(tmp_path / "a.nc", "a") as file:
        file["g/A"][20, 7] = -1
    with pytest.raises(InputError, match=r"\[20, 7\].*missing"):
        opened(tmp_path / "a.nc").read(Window(range(16, 30), range(5, 9)))


def test_unwritten_hdf5_chunks_are_counted(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("A", (10, 10), "f8", chunks=(5, 5))[:5, :5] = 1
    with pytest.warns(StoreWarning, match="3 of 4 chunks"):
        opened(tmp_path / "a.h5")


def test_the_hdf5_extra_is_named(tmp_path, monkeypatch):
    save_hdf5(tmp_path / "a.h5", A=A)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"mpdist\[hdf5\]"):
        opened(tmp_path / "a.h5")


def test_matlab_sparse_and_logical(tmp_path):
    old, new, columns = tmp_path / "7.mat", tmp_path / "73.mat", S.tocsc()
    scipy.io.savemat(old, {"A": A, "S": S, "L": A > 50, "note": "words"})
    with h5py.File(new, "w", userblock_size=512) as file:
        file.update({"A": A.T, "L": np.uint8(A.T > 50), "note": np.ones((5, 2), "u2")})
        file.update({"S/data": columns.data, "S/ir": np.uint64(columns.indices)})
        file["S/jc"], file["S"].attrs["MATLAB_sparse"] = np.uint64(columns.indptr), 37
        for name, kind in {"A": "double", "S": "double", "L": "logical", "note": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with new.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    for path in (old, new):
        for name, truth in {"A": A, "S": S.toarray(), "L": 1.0 * (A > 50)}.items():
            agrees(opened(path, name), truth)
        with pytest.raises(InputError, match=r"any of 'A' \S+ 'L' \S+ 'S' \S+; name"):
            opened(path)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("sign", [0, 1, -1])
def test_matrix_market(tmp_path, sparse, sign):
    truth = A[:23] + sign * A[:23].T if sign else A
    scipy.io.mmwrite(path := tmp_path / "a.mtx", scipy.sparse.coo_array(truth) if sparse else truth)
    agrees(opened(path), truth)
    path.write_bytes(gzip.compress(path.read_bytes()))
    source = opened(path)
    assert isinstance(source, SparseSource) == sparse
    agrees(source, truth)


@pytest.mark.parametrize(
    ("text", "error", "complaint"),
    [
        ("general\n2 2 2\n1 1 1\n", StoreError, "1 entries, but its sizes promise 2"),
        ("general\n2 2 1\n0 1 1\n", InputError, "line 3 .* from 1"),
        ("general\n2 2 1\n1 1 1,5\n", InputError, "line 3 .*'1,5'"),
        ("general\n2 2\n", InputError, "line 2"),
        ("general\n2 2 9999999999\n", InputError, "memory budget"),
        ("symmetric\n2 2 2\n1 2 1\n2 1 1\n", InputError, "both sides"),
    ],
)
def test_bad_matrix_market(tmp_path, text, error, complaint):
    (tmp_path / "a.mtx").write_text(f"%%MatrixMarket matrix coordinate real {text}")
    with pytest.raises(error, match=complaint):
        opened(tmp_path / "a.mtx")


def test_vectors_from_files_of_one_array(tmp_path, place):
    np.save(tmp_path / "b.npy", column := (b + 1j)[:, None])
    scipy.io.mmwrite(tmp_path / "b.mtx", column)
    for name in ("b.npy", "b.mtx"):
        np.testing.assert_array_equal(read_file_vector(place(tmp_path / name), None), b + 1j)
        with pytest.raises(InputError, match="leave out --b-array"):
            read_file_vector(place(tmp_path / name), "b")
