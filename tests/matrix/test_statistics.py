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
