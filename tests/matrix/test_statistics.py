"""The moments of columns."""

import numpy as np
import pytest
import scipy.sparse
from family import A
from truth import dense

import mpdist
from mpdist.matrix.operator import Operator


@pytest.mark.parametrize(
    "source",
    [
        "rademacher:3x50?scale=-2",
        "gaussian:300x70",
        A + 1e8,
        scipy.sparse.csr_array(A * (A > 1)),
        A.T > 0,
    ],
    ids=lambda source: type(source).__name__,
)
@pytest.mark.parametrize("on_workers", [False, True])
def test_column_statistics(source, on_workers, client):
    moments = Operator(mpdist.open_matrix(source, client=client if on_workers else None)).moments
    X = dense(source).astype(float)
    expected = (
        len(X) + 0 * X[0],
        X.mean(axis=0),
        len(X) * X.var(axis=0),
        X.min(axis=0),
        X.max(axis=0),
    )
    np.testing.assert_allclose(moments, expected, rtol=1e-7, atol=1e-12)


def test_the_first_product_rides_on_the_pass_for_the_statistics():
    A = np.random.default_rng(0).standard_normal((300, 400))
    plain, scaled = (
        mpdist.solve(mpdist.Lasso(A / A.std(axis=0), A[:, :5].sum(axis=1), 20.0, standardize=own))
        for own in (False, True)
    )
    assert scaled.passes == plain.passes


@pytest.mark.parametrize(("source", "again"), [("gaussian:30x20", 0), (np.eye(30), 1)])
def test_they_are_kept_unless_the_entries_could_change(source, again):
    matrix = mpdist.open_matrix(source)
    first, second = Operator(matrix), Operator(matrix)
    np.testing.assert_array_equal(first.moments, second.moments)
    assert (first.passes, second.passes) == (1, again)
