"""What the dense solvers share."""

import numpy as np
from scipy.linalg import lapack

from mpdist._arrays import Array


def cholesky(matrix: Array) -> Array | None:
    """Of the upper triangle, with the least relative shift of the diagonal that rounding calls for."""
    diagonal = matrix.diagonal().copy()
    for shift in 0, 1e-15, 1e-14, 1e-12, 1e-10:
        np.fill_diagonal(matrix, diagonal * (1 + shift))
        factor, failure = lapack.dpotrf(matrix, clean=False)
        if not failure:
            return np.asarray(factor)
    return None
