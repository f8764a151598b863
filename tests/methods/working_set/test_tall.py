"""Tall matrices, through their Gram matrix."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import zarr
from crowded import assert_lasso, matrix, response
from hypothesis import given
from hypothesis import strategies as st
from truth import assert_certified

import mpdist
from mpdist import BasisPursuit, GroupL2, Lasso, solve
from mpdist.matrix.operator import Operator
from mpdist.matrix.tall import Fitted

M, N = 5000, 30


def table(offset=20.0):
    rng, A = np.random.default_rng(0), matrix("factors", M, N)
    b = response(A, 15, noise=0.5)[0] + 100
    return (A + offset * rng.random(N)) * 10 ** rng.uniform(-2, 3, N), b


def assert_path(source, A, b, most=2.0, norm=None, **options):
    problem = Lasso(source, b, 1.0, norm=norm, **options)
    lams = problem.lam_max() * np.geomspace(1.5, 1e-3, 12)
    results = mpdist.sweep(problem, lams)
    for lam, result in zip(lams, results, strict=True):
        assert_lasso(result, A, b, lam, groups=norm and norm.groups, **options)
    assert results[-1].passes <= most


@given(
    seed=st.integers(0, 10**6),
    m=st.integers(2, 900),
    n=st.integers(1, 9),
    order=st.sampled_from("CF"),
)
def test_the_gram_matrix_is_accurate_in_spite_of_large_means(seed, m, n, order):
    rng = np.random.default_rng(seed)
    exact = rng.integers(-9, 9, (m, n + 1)).astype(float)
    A = np.asarray(exact[:, :n] + 1e12, order=order)
    (gram,) = Operator(mpdist.open_matrix(A)).grams([Fitted(exact[:, n] - 1e9)])
    root, centred = np.column_stack(gram.root(True, True)), exact - exact.mean(axis=0)
    np.testing.assert_allclose(root.T @ root, centred.T @ centred, atol=1e-9 * m)
    np.testing.assert_array_equal([gram.moments.low, gram.moments.high], [A.min(0), A.max(0)])


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
def test_a_path_takes_two_passes(intercept, standardize):
    A, b = table()
    assert_path(A, A, b, intercept=intercept, standardize=standardize)


@pytest.mark.parametrize("kind", ["float32", "sparse", "squares", "native", "workers"])
def test_from_any_source(kind, tmp_path, request):
    A, b = table()
    source = A = A.astype("f4")
    if kind == "sparse":
        source = scipy.sparse.csc_array(A)
    elif kind == "native":
        mpdist.ingest(A, source := tmp_path)
    elif kind != "float32":
        zarr.create_array(source := tmp_path, data=A, chunks=(700, 12))
    client = request.getfixturevalue("client") if kind == "workers" else None
    with mpdist.open_matrix(source, client=client) as opened:
        assert_path(opened, A, b, intercept=True, standardize=True)


def test_means_that_dwarf_the_spread():
    A, b = table(offset=1e6)
    assert_path(A, A, b, intercept=True, standardize=True)


def test_constant_repeated_and_complementary_columns():
    A, b = table()
    A[:, 3], A[:, 4], A[:, 5], A[:, 6] = 0.1, 0, A[:, 7], b > 100
    A[:, 8] = 1 - A[:, 6]
    problem = Lasso(A, b, 30.0, intercept=True)
    assert_lasso(result := solve(problem), A, b, 30.0, intercept=True)
    assert (result.x[3], result.x[4], result.passes) == (0, 0, 2)


def test_groups():
    A, b = table()
    assert_path(A, A, b, norm=GroupL2(np.arange(N) % 7), intercept=True, standardize=True)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_basis_pursuit(nonnegative):
    A = matrix("neighbours", M, N)
    b = A[:, ::4].sum(axis=1) + np.random.default_rng(0).standard_normal(M)
    result = solve(BasisPursuit(A, b, 75.0, nonnegative=nonnegative))
    assert_certified(result, A, b, 75.0, 2, nonnegative=nonnegative)
    assert result.passes == 2


def test_what_rounding_leaves_in_doubt_is_proved_from_the_columns():
    A = matrix("neighbours", M, N)
    b = A[:, ::4].sum(axis=1)
    result = solve(BasisPursuit(A, b), eps=1e-8)
    assert_certified(result, A, b, 0, 2)
    assert 2 < result.passes < 4


def test_a_nan_is_named():
    A, b = table()
    A[4321, 7] = np.nan
    with pytest.raises(mpdist.InputError, match=r"A\[4321, 7\] is nan"):
        solve(Lasso(A, b, 1.0))


def test_a_path_takes_little_more_memory_than_its_answers():
    A = matrix("float32", 60_000, N)
    problem = Lasso(A, response(A, 15, noise=0.5)[0], 1.0, intercept=True, standardize=True)
    mpdist.sweep(problem, lams := np.geomspace(5e4, 50, 60))  # It loads the kernels.
    tracemalloc.start()
    results = mpdist.sweep(problem, lams)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * sum(result.y.nbytes for result in results)
