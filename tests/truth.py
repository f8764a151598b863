"""Independent truth: outside solvers, and the certificate in plain NumPy."""

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import mpdist
from mpdist.matrix.operator import Operator, Sparse

FITS = [2, np.inf]


def dense(source):
    matrix = mpdist.open_matrix(source)
    return matrix.rows(np.arange(matrix.shape[0]))


def sparse_instance(m, n, p, seed=0, nonzeros=4, delta=0.05):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    x = np.zeros(n)
    x[rng.choice(n, min(n, nonzeros), replace=False)] = rng.standard_normal(min(n, nonzeros))
    noise = rng.standard_normal(m)
    return A, A @ x + 0.9 * delta * noise / np.linalg.norm(noise, p), delta


def optimum(A, b, delta, p):
    """HiGHS for the uniform fit and Clarabel for the ℓ2 fit, over x = x⁺ − x⁻."""
    m, n = A.shape
    B = np.hstack([A, -A])
    if p == np.inf:
        answer = linprog(np.ones(2 * n), np.vstack([B, -B]), np.r_[b + delta, delta - b])
        assert answer.status == 0
        return answer.fun
    options = clarabel.DefaultSettings()
    options.verbose = False
    answer = clarabel.DefaultSolver(
        sp.csc_matrix((2 * n, 2 * n)),
        np.ones(2 * n),
        sp.csc_matrix(np.vstack([-np.eye(2 * n), np.zeros((1, 2 * n)), B])),
        np.r_[np.zeros(2 * n), delta, b],
        [clarabel.NonnegativeConeT(2 * n), clarabel.SecondOrderConeT(m + 1)],
        options,
    ).solve()
    assert str(answer.status) in ("Solved", "AlmostSolved")
    return answer.obj_val


def dual_bound(A, b, delta, p, y):
    return (b @ y - delta * np.linalg.norm(y, 2 if p == 2 else 1)) / np.abs(A.T @ y).max()


def assert_honest(result, A, b, delta, p):
    """Whatever the status, the reported figures are those of x and y."""
    close = np.testing.assert_allclose
    close(result.objective, np.abs(result.x).sum(), rtol=1e-9)
    rounding = 1e-11 * np.linalg.norm(b, p)
    close(result.residual, np.linalg.norm(A @ result.x - b, p), rtol=1e-6, atol=rounding)
    close(result.lower_bound, dual_bound(A, b, delta, p, result.y), rtol=1e-6)
    assert np.abs(result.x).sum() <= result.lower_bound


def assert_certified(result, A, b, delta, p):
    assert result.status == "solved", result.message
    assert_honest(result, A, b, delta, p)
    assert np.linalg.norm(A @ result.x - b, p) <= (delta + result.eps) * (1 + 1e-6)


def assert_behaves_like(matrix, A):
    rng = np.random.default_rng(1)
    (m, n), wide = A.shape, A.astype(float)
    x, y = rng.standard_normal(n), rng.standard_normal(m)

    def close(got, expected):
        np.testing.assert_allclose(got, expected, atol=1e-12 * np.abs(expected).max())

    assert matrix.shape == A.shape
    close(matrix.matvec(x), wide @ x)
    close(matrix.rmatvec(y), y @ wide)
    picks = [7, 0, -1, 7, 33]
    np.testing.assert_array_equal(matrix.rows(picks), A[picks])
    np.testing.assert_array_equal(matrix.columns(picks), A[:, picks])
    assert matrix.columns([]).shape == (m, 0)
    operator = Operator(matrix)
    for got, expected in zip(operator.products(x, y), (wide @ x, y @ wide), strict=True):
        close(got, expected)
    assert operator.passes == 1
    for count in 11, 30, 1:
        js, is_ = (np.sort(rng.choice(size, count, replace=False)) for size in (n, m))
        u, v = rng.standard_normal((2, 2, count))
        ax, aty = operator.combine(Sparse(js, u), Sparse(is_, v))
        close(ax, u @ wide[:, js].T)
        close(aty, v @ wide[is_])
