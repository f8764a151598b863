import math

import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from scipy.sparse.linalg import aslinearoperator
from truth import assert_behaves_like, dense

import mpdist
from mpdist.matrix.operator import Operator, Sparse

M, N = 75, 131
BASE = np.random.default_rng(0).standard_normal((M, N))


def stored(folder, array, **options):
    zarr.create_array(folder / "A.zarr", data=array, **options)
    return folder / "A.zarr", array


def spec(text):
    return text, dense(text)


def same(array):
    return array, array


SOURCES = {
    "float64": lambda _: same(BASE),
    "float32": lambda _: same(BASE.astype("f4")),
    "fortran": lambda _: same(np.asfortranarray(BASE)),
    "strided": lambda _: same(np.repeat(BASE, 2, axis=1)[::-1, ::2]),
    "big-endian": lambda _: same(BASE.astype(">f8")),
    "int64": lambda _: same((BASE * 1e9).astype("i8")),
    "int8": lambda _: same((BASE * 30).astype("i1")),
    "bool": lambda _: same(BASE > 0),
    "list": lambda _: (BASE.tolist(), BASE),
    "csr": lambda _: (sp.csr_array(BASE * (BASE > 1)), BASE * (BASE > 1)),
    "coo": lambda _: (sp.coo_matrix(BASE > 1), BASE > 1),
    "zarr": lambda folder: stored(folder, BASE.astype("f4"), chunks=(16, 20)),
    "zarr-rows": lambda folder: stored(folder, BASE, chunks=(1, N), shards=(10, N)),
    "formula": lambda _: (mpdist.generated((M, N), lambda i, j, a=BASE: a[np.ix_(i, j)]), BASE),
    "rademacher": lambda _: spec(f"rademacher:{M}x{N}?seed=1&scale=0.5"),
    "gaussian": lambda _: spec(f"gaussian:{M}x{N}?seed=1&scale=2"),
    "dct": lambda _: spec(f"dct:{M}x{N}?seed=1&scale=3"),
}


@pytest.mark.parametrize("memory", [None, 60_000])
@pytest.mark.parametrize("place", ["threads", "driver", "workers"])
@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_in_every_place(kind, place, memory, tmp_path, request):
    source, A = SOURCES[kind](tmp_path)
    where = (
        {} if place == "threads" else {"client": request.getfixturevalue("client"), "lines": place}
    )
    with mpdist.open_matrix(source, memory=memory, **where) as matrix:
        assert_behaves_like(matrix, A)


@pytest.mark.parametrize("source", ["rademacher:1501x2003", "gaussian:2003x1501", "C", "F"])
def test_a_matrix_large_enough_for_several_threads(source):
    A = dense("gaussian:1501x2003" if len(source) == 1 else source)
    assert_behaves_like(mpdist.open_matrix(A.copy(source) if len(source) == 1 else source), A)


def test_scipy_takes_a_matrix_as_an_operator():
    operator = aslinearoperator(mpdist.open_matrix(BASE))
    np.testing.assert_allclose(operator @ np.eye(N, 3), BASE[:, :3])
    np.testing.assert_allclose(operator.T @ np.eye(M, 2), BASE[:2].T)


def test_float32_entries_are_summed_in_float64():
    rng = np.random.default_rng(0)
    A, x = rng.random((5, 200_000), dtype="f4"), rng.random(200_000)
    exact = [math.fsum(row * x) for row in A]
    np.testing.assert_allclose(mpdist.open_matrix(A).matvec(x), exact, rtol=1e-13)
    np.testing.assert_allclose(mpdist.open_matrix(A.T.copy()).rmatvec(x), exact, rtol=1e-13)


def counted(shape):
    """A formula, and a list of the sizes of the blocks that it was asked for."""
    sizes = []

    def entries(rows, columns):
        sizes.append(len(rows) * len(columns))
        return np.sin(np.outer(rows + 1.0, columns + 1.0))

    source = mpdist.generated(shape, entries)
    sizes.clear()
    return source, sizes


def test_blocks_are_kept_within_the_budget_and_the_rest_streamed():
    source, sizes = counted((1024, 2048))
    with mpdist.open_matrix(source, memory="30MB") as matrix:
        first = matrix.matvec(np.ones(2048))
        assert sum(sizes) == 1024 * 2048
        sizes.clear()
        np.testing.assert_array_equal(matrix.matvec(np.ones(2048)), first)
    assert 4e6 < 8 * (1024 * 2048 - sum(sizes)) <= 10e6


def test_hot_lines_are_read_once():
    source, sizes = counted((50, 80))
    operator, picks = Operator(mpdist.open_matrix(source)), np.array([3, 9])
    for _ in range(3):
        operator.combine(Sparse(picks, np.ones((1, 2))), Sparse(picks[:1], np.ones((1, 1))))
    assert sum(sizes) == 2 * 50 + 80
    assert operator.passes == pytest.approx(3 * (2 * 50 + 80) / 4000)


def test_passes_count_the_chunks_that_a_line_drags_in(tmp_path):
    operator = Operator(mpdist.open_matrix(stored(tmp_path, BASE, chunks=(25, 20))[0]))
    nothing = Sparse(np.zeros(0, int), np.zeros((1, 0)))
    operator.combine(nothing, Sparse(np.array([3, 4]), np.ones((1, 2))))
    assert operator.passes == pytest.approx(1 / 3)


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.parametrize("kind", ["array", "sparse", "zarr", "formula", "workers"])
def test_a_bad_entry_is_located(kind, bad, tmp_path, request):
    A = BASE.copy()
    A[61, 100] = bad
    source = {
        "sparse": lambda: sp.csc_array(A),
        "zarr": lambda: stored(tmp_path, A, chunks=(16, 20))[0],
        "formula": lambda: mpdist.generated(A.shape, lambda i, j: A[np.ix_(i, j)]),
    }.get(kind, lambda: A)()
    client = request.getfixturevalue("client") if kind == "workers" else None
    with pytest.raises(mpdist.InputError, match=rf"A\[61, 100\] is {bad}"):
        mpdist.open_matrix(source, client=client).matvec(np.zeros(N))


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: mpdist.open_matrix(np.zeros((0, 3))), "empty"),
        (lambda: mpdist.open_matrix(np.zeros((2, 3, 4))), "2 dimensions"),
        (lambda: mpdist.open_matrix(np.zeros(3)), "2 dimensions"),
        (lambda: mpdist.open_matrix([["a"]]), "numbers"),
        (lambda: mpdist.open_matrix([[1, 2], [3]]), "not an array"),
        (lambda: mpdist.open_matrix(None), "NoneType"),
        (lambda: mpdist.open_matrix(np.ma.masked_less(BASE, 0)), "masked"),
        (lambda: mpdist.open_matrix("no/such.zarr"), "no/such.zarr"),
        (lambda: mpdist.open_matrix(BASE, memory="lots"), "memory"),
        (lambda: mpdist.open_matrix(BASE, memory=-1), "memory"),
        (lambda: mpdist.open_matrix(BASE, client="tcp://x"), "Client"),
        (lambda: mpdist.open_matrix(BASE, lines="workers"), "needs a client"),
        (lambda: mpdist.open_matrix(BASE).rows([M]), "no row 75"),
        (lambda: mpdist.open_matrix(BASE).columns([0.5]), "integers"),
        (lambda: mpdist.open_matrix(BASE).matvec(np.ones(3)), "131 columns"),
        (lambda: mpdist.generated((4, 4), lambda i, j: np.zeros(3)), "block of shape"),
    ],
)
def test_bad_input(action, cause):
    with pytest.raises(mpdist.InputError, match=cause):
        action()


def test_a_sparse_matrix_is_copied_when_it_is_opened():
    sparse = sp.csr_array(BASE)
    matrix = mpdist.open_matrix(sparse)
    matrix.columns([0])
    sparse.data *= 2
    assert_behaves_like(matrix, BASE)
