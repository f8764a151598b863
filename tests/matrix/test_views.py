"""Views, alone and around one another, against the matrices that they stand for."""

import numpy as np
import pytest
import scipy.sparse
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mpdist
from mpdist._samples import Sparse
from mpdist.matrix.operator import Operator
from mpdist.matrix.views.centred import Centred, centred
from mpdist.matrix.views.scaled import Scaled

A = np.random.default_rng(0).standard_normal((40, 60)) + np.arange(60)


def some(rng, size):
    return np.sort(rng.choice(size, rng.integers(size // 2 + 1, size + 1), replace=False))


def wrapped(kind, view, dense, rng):
    if kind == "centred":
        return Centred(view), dense - dense.mean(axis=0)
    return Scaled(view, factors := rng.uniform(-2, 2, dense.shape[1])), dense * factors


@pytest.fixture(scope="module", params=["array", "sparse", "zarr"])
def matrix(request, tmp_path_factory):
    if request.param == "zarr":
        folder = tmp_path_factory.mktemp("views")
        return mpdist.open_matrix(zarr.create_array(folder, data=A, chunks=(20, 20)))
    return mpdist.open_matrix(A if request.param == "array" else scipy.sparse.csr_array(A))


def close(got, expected):
    assert_allclose(got, expected, atol=1e-9)


@given(
    kinds=st.lists(st.sampled_from(["centred", "scaled"]), min_size=1, max_size=3),
    seed=st.integers(0, 2**32),
)
def test_any_views_of_any_matrix(matrix, kinds, seed):
    rng, view, dense = np.random.default_rng(seed), Operator(matrix), A
    for kind in kinds:
        view, dense = wrapped(kind, view, dense, rng)
    (m, n), x, y = view.shape, *(rng.standard_normal((2, size)) for size in dense.shape[::-1])
    for got, expected in zip(view.full_pass(x, y), (x @ dense.T, y @ dense), strict=True):
        close(got, expected)
    assert view.passes == 1
    close(view.images(x), x @ dense.T)
    close(np.concatenate(view.products(x[0], y[0])), np.r_[dense @ x[0], y[0] @ dense])
    js, is_ = some(rng, n), some(rng, m)
    ax, aty = view.combine(Sparse(js, x[:, js]), Sparse(is_, y[:, is_]))
    close(ax, x[:, js] @ dense[:, js].T)
    close(aty, y[:, is_] @ dense[is_])
    numbers, lines = map(np.concatenate, zip(*view.columns(js), strict=True))
    assert numbers.tolist() == js.tolist()
    close(lines, dense[:, js].T)
    close(view.price(y), y @ dense)


def test_centring_leaves_no_trace_of_a_large_mean():
    v = centred(np.random.default_rng(0).standard_normal(1000) + 1e12)
    assert abs(v.sum()) < 1e-12
