"""Stores of format 2 as they were first written, and as commit 17acc1e wrote them. None is rewritten."""

import numpy as np
import pytest
from half_done import FIXTURES
from stores import FILLED, PEOPLE, STORES, VARIANTS

import mpdist
from mpdist.matrix import verification

CALLS = np.array([[0, 1, 2], [2, np.nan, 0], [1, 0, 0], [0, 0, 2], [2, 1, 0]])


def assert_whole(matrix, expected, rows="vwxyz", columns="abc"):
    verification.verify(matrix, lambda *_: None)
    np.testing.assert_array_equal(matrix.rows(range(len(rows))), expected)
    np.testing.assert_array_equal(matrix.columns(range(len(columns))), expected)
    assert (matrix.row_names, matrix.column_names) == (list(rows), list(columns))
    x, y = np.arange(len(columns)), np.arange(len(rows))
    np.testing.assert_allclose(matrix.matvec(x), expected @ x, rtol=1e-14)
    np.testing.assert_allclose(matrix.rmatvec(y), y @ expected, rtol=1e-14)


def test_a_sparse_store():
    assert_whole(mpdist.open_matrix(FIXTURES / "store-v2-sparse.zarr"), np.nan_to_num(CALLS, nan=7))


def test_a_packed_store():
    with pytest.warns(mpdist.StoreWarning, match="1 of the 15 calls"):
        matrix = mpdist.open_matrix(FIXTURES / "store-v2-packed.zarr")
    assert_whole(matrix, np.nan_to_num(CALLS, nan=0.5))


def test_a_sparse_store_of_17acc1e():
    assert_whole(mpdist.open_matrix(STORES["sparse"]), FILLED, PEOPLE, VARIANTS)


def test_a_packed_store_of_17acc1e():
    with pytest.warns(mpdist.StoreWarning, match="1 of the 1800 calls"):
        matrix = mpdist.open_matrix(STORES["packed"])
    assert_whole(matrix, FILLED, PEOPLE, VARIANTS)
