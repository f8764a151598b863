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


def optimum(A, b, delta, p, norm=None, nonnegative=False):
    """HiGHS for the real uniform fit and Clarabel otherwise."""
    (m, n), weights = A.shape, np.ones(A.shape[1]) if norm is None else norm.weights
    if np.iscomplexobj(b):
        return complex_optimum(A, b, delta, p)
    B, cost = (A, weights) if nonnegative else (np.hstack([A, -A]), np.r_[weights, weights])
    if p == np.inf or delta == 0:
        answer = linprog(cost, np.vstack([B, -B]), np.r_[b + delta, delta - b])
        assert answer.status == 0
        return answer.fun
    n = len(cost)
    cones = [clarabel.NonnegativeConeT(n), clarabel.SecondOrderConeT(m + 1)]
    return conic(cost, np.vstack([-np.eye(n), np.zeros(n), B]), np.r_[np.zeros(n), delta, b], cones)


def complex_optimum(A, b, delta, p):
    """Over (tⱼ, Re xⱼ, Im xⱼ) for each column."""
    n, rows, rhs = A.shape[1], [-np.eye(3 * A.shape[1])], [np.zeros(3 * A.shape[1])]
    cones, wide = [clarabel.SecondOrderConeT(3)] * n, np.kron(A, [0, 1, 1j])
    for group in [slice(None)] if p == 2 else [[i] for i in range(len(b))]:
        rows += [np.zeros(3 * n), wide[group].real, wide[group].imag]
        rhs += [[delta], b[group].real, b[group].imag]
        cones.append(clarabel.SecondOrderConeT(1 + 2 * len(b[group])))
    return conic(np.tile([1.0, 0, 0], n), np.vstack(rows), np.concatenate(rhs), cones)


def conic(cost, rows, rhs, cones):
    options, nothing = clarabel.DefaultSettings(), sp.csc_matrix((len(cost), len(cost)))
    options.verbose = False
    answer = clarabel.DefaultSolver(nothing, cost, sp.csc_matrix(rows), rhs, cones, options).solve()
    assert str(answer.status) in ("Solved", "AlmostSolved")
    return answer.obj_val


def dual_bound(A, b, delta, p, y, weights=1, nonnegative=False):
    prices = A.conj().T @ y / weights
    value = np.vdot(b, y).real - delta * np.linalg.norm(y, 2 if p == 2 else 1)
    return value / (prices if nonnegative else np.abs(prices)).max()


def assert_honest(result, A, b, delta, p, norm=None, nonnegative=False):
    """Whatever the status, the reported figures are those of x and y."""
    close, weights = np.testing.assert_allclose, 1 if norm is None else norm.weights
    close(result.objective, np.abs(weights * result.x).sum(), rtol=1e-9)
    rounding = 1e-11 * np.linalg.norm(b, p)
    close(result.residual, np.linalg.norm(A @ result.x - b, p), rtol=1e-6, atol=rounding)
    close(result.lower_bound, dual_bound(A, b, delta, p, result.y, weights, nonnegative), rtol=1e-6)
    assert np.abs(weights * result.x).sum() <= result.lower_bound
    assert not nonnegative or result.x.min() >= 0


def assert_certified(result, A, b, delta, p, **options):
    assert result.status == "solved", result.message
    assert_honest(result, A, b, delta, p, **options)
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
