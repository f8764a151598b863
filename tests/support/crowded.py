"""Instances whose answers have hundreds of nonzeros, and checks of certificates in plain NumPy."""

import numpy as np
import pytest
import scipy.sparse

from mpdist.methods.working_set.workspace import Workspace


def without_dense_methods(monkeypatch):
    monkeypatch.setattr(Workspace, "fits", lambda space, count: False)


def matrix(kind, m, n, seed=0):
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((m, n))
    if kind == "neighbours":
        for j in range(1, n):
            G[:, j] = 0.95 * G[:, j - 1] + 0.3 * G[:, j]
    kinds = {
        "float32": lambda: G.astype("f4"),
        "neighbours": lambda: G,
        "means": lambda: G + rng.uniform(10, 100, n),
        "factors": lambda: rng.standard_normal((m, 5)) @ rng.standard_normal((5, n)) + 0.2 * G,
        "genotypes": lambda: np.asfortranarray(
            rng.binomial(2, rng.uniform(0.05, 0.5, n), (m, n)), "i1"
        ),
        "counts": lambda: rng.poisson(rng.uniform(0.1, 3, n), (m, n)).astype("f4"),
        "sparse": lambda: scipy.sparse.csc_array(
            np.abs(G) * (rng.random((m, n)) < rng.uniform(0.01, 0.1, n))
        ),
        "complex": lambda: (G + 1j * rng.standard_normal((m, n))).astype("c8"),
    }
    return kinds[kind]()


def wide(A):
    dense = A.toarray() if scipy.sparse.issparse(A) else A
    return dense.astype(np.result_type(dense, float))


def response(A, nonzeros, noise=0.02, seed=0):
    """b, and the noise in it. The signal's columns are neighbours in threes."""
    rng, A = np.random.default_rng(seed), wide(A)
    used = (
        3 * rng.choice(A.shape[1] // 3, nonzeros // 3, replace=False)[:, None] + range(3)
    ).ravel()
    clean = A[:, used] @ (rng.standard_normal(len(used)) / A[:, used].std(axis=0))
    error = noise * clean.std() * rng.standard_normal(len(clean))
    return clean + error, error


def assert_lasso(result, A, b, lam, *, intercept=False, standardize=False, groups=None):
    """It is solved to the default accuracy, by the figures that its own x and y give."""
    A, x, y = wide(A), result.x, result.y
    scales = np.where(A.std(axis=0) > 0, A.std(axis=0), 1) if standardize else np.ones(len(x))
    groups = np.arange(len(x)) if groups is None else groups
    residual = b - A @ x - (result.intercept or 0)
    value = residual @ residual / 2 + lam * np.sqrt(np.bincount(groups, (scales * x) ** 2)).sum()
    prices = y @ (A - intercept * A.mean(axis=0)) / scales
    assert result.status == "solved", result.message
    assert np.sqrt(np.bincount(groups, prices**2)).max() <= lam * (1 + 1e-8)
    assert not intercept or abs(y.sum()) <= 1e-10 * np.abs(y).sum()
    bound = (b - intercept * b.mean()) @ y - y @ y / 2
    assert (result.objective, result.lower_bound) == pytest.approx((value, bound), rel=1e-8)
    assert value - bound <= 1.001e-4 * value
