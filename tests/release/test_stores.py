"""Stores of format 2 as they were first written. These folders are never rewritten."""

from pathlib import Path

import numpy as np
import pytest

import mpdist
from mpdist.matrix import verification

FIXTURES = Path(__file__).parents[1] / "fixtures"
CALLS = np.array([[0, 1, 2], [2, np.nan, 0], [1, 0, 0], [0, 0, 2], [2, 1, 0]])


def assert_whole(matrix, expected):
    verification.verify(matrix, lambda *_: None)
    np.testing.assert_array_equal(matrix.rows(range(5)), expected)
    np.testing.assert_array_equal(matrix.columns(range(3)), expected)
    assert (matrix.row_names, matrix.column_names) == (list("vwxyz"), list("abc"))


def test_a_sparse_store():
    assert_whole(mpdist.open_matrix(FIXTURES / "store-v2-sparse.zarr"), np.nan_to_num(CALLS, nan=7))


def test_a_packed_store():
    with pytest.warns(mpdist.StoreWarning, match="1 of the 15 calls"):
        matrix = mpdist.open_matrix(FIXTURES / "store-v2-packed.zarr")
    assert_whole(matrix, np.nan_to_num(CALLS, nan=0.5))
