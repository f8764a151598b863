"""Columns that are constant, and responses that leave nothing to fit, exactly or but for rounding."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from regressions import Model

import mpdist
from mpdist import L1, InputError, Lasso, solve

SCALED = {"intercept": True, "standardize": True}


def data(m=120, n=12):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    return A, 3 + A[:, :3] @ [2, -1, 1] + rng.standard_normal(m)


def total_of_shares(m, dtype):
    shares = np.random.default_rng(1).random((m, 7)).astype(dtype)
    total = (shares / shares.sum(axis=1, keepdims=True)).sum(axis=1)
    assert np.ptp(total) > 0
    return total


def weights(m):
    return np.random.default_rng(2).lognormal(size=m) * (np.arange(m) % 7 > 0)


def assert_left_out(A, column, b, lam, source=np.asarray, **options):
    """The fit is certified for the matrix without that column."""
    result = solve(Lasso(source(np.column_stack([A, column])), b, lam, **options))
    without = Model(A.astype(float), b, lam, options=options)
    assert result.x[-1] == 0
    without.check(replace(result, x=result.x[:-1]))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e15])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("source", [np.asarray, np.asfortranarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_column_that_is_constant_but_for_rounding_is_left_out(unit, dtype, source, intercept):
    A, b = data()
    for column in np.ones(120, dtype), total_of_shares(120, dtype):
        options = SCALED | {"intercept": intercept}
        assert_left_out(A.astype(dtype), unit * column, b, 1.0, source, **options)


@pytest.mark.parametrize("m", [120, 2400])
@pytest.mark.parametrize("more", [{}, {"l1_ratio": 0.0}, {"loss": "logistic"}])
def test_float32_rounding_in_a_float64_matrix(m, more):
    A, b = data(m)
    b = np.sign(b - 3) if "loss" in more else b
    assert_left_out(A, total_of_shares(m, "f4"), b, 0.1, **SCALED, **more)


@pytest.mark.parametrize("m", [120, 2400])
@pytest.mark.parametrize("intercept", [False, True])
def test_only_rows_of_positive_weight_count(m, intercept):
    (A, b), w = data(m), weights(m)
    column = np.where(w > 0, total_of_shares(m, "f8"), -9)
    assert_left_out(A, column, b, 1.0, sample_weight=w, intercept=intercept, standardize=True)


@pytest.mark.parametrize("m", [120, 2400])
@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_a_column_that_is_constant_outside_one_fold(m, unit):
    (A, b), folds = data(m), np.arange(m) % 3
    column = unit * np.where(folds == 0, b, total_of_shares(m, "f8"))
    errors = [
        mpdist.cross_validate(
            Lasso(own, b, 1.0, **SCALED), [3.0, 0.3], folds=folds, eps=1e-8
        ).errors
        for own in (np.c_[A, column], A)
    ]
    np.testing.assert_allclose(errors[0][0], errors[1][0], rtol=1e-4)


@pytest.mark.parametrize("ratio", [1.0, 0.5])
@pytest.mark.parametrize("method", ["working-set", "ssnal"])
def test_a_free_constant_column_is_an_intercept_in_any_units(ratio, method):
    (A, b), options = data(), {"standardize": True, "l1_ratio": ratio}
    least = Model(A, b, 5.0, options=options | {"intercept": True}).optimum()
    options["norm"] = L1(np.append(np.ones(12), 0))
    for column in np.full(120, 0.01), np.full(120, 100.0):
        result = solve(Lasso(np.c_[A, column], b, 5.0, **options), method=method)
        assert result.objective == pytest.approx(least, rel=1e-4)
    result = solve(Lasso(np.c_[A, total_of_shares(120, "f4")], b, 5.0, intercept=True, **options))
    assert (result.x[-1], result.objective) == (0, pytest.approx(least, rel=1e-4))


@pytest.mark.parametrize(
    ("start", "steps", "dtype"),
    [
        (1.7e9, 60, "f8"),
        (1.7e18, 10**9, "i8"),
        (1e12, 3, "f8"),
        (20240102, 3, "f8"),
        (1.7e9, 10**4, "f4"),
    ],
)
def test_a_small_spread_about_a_large_mean_is_kept(start, steps, dtype):
    rng = np.random.default_rng(0)
    A = rng.integers(0, steps, (120, 4)) + np.array([0, 0, 0, start]).astype(dtype)
    A = A.astype(dtype)
    shifted = (A - A[0]).astype(float)
    b = shifted[:, 3] / shifted[:, 3].std() + 0.1 * rng.standard_normal(120)
    result, truth = solve(Lasso(A, b, 5.0, **SCALED)), Model(shifted, b, 5.0, options=SCALED)
    assert (result.status, result.objective) == ("solved", pytest.approx(truth.optimum(), rel=1e-3))


@pytest.mark.parametrize("entry", [np.nan, np.inf])
@pytest.mark.parametrize("m", [120, 2400])
def test_a_column_that_is_not_finite_is_not_taken_for_constant(entry, m):
    A, b = data(m)
    A[5, 7] = entry
    with pytest.raises(InputError, match="finite"):
        solve(Lasso(A, b, 1.0, **SCALED))


def explained(kind, A):
    """A response, and the arguments that explain all of it."""
    z, other = np.random.default_rng(3).standard_normal((2, len(A)))
    return {
        "covariate": (3 * z + 1, {"covariates": z}),
        "large mean": (3 * z + 1e6, {"covariates": z}),
        "cancelling covariates": (1.1 * z, {"covariates": np.c_[z + 1e4 * other, 3 * other + 7]}),
        "free column": (3 * A[:, 0] + 1, {"norm": L1(np.arange(12) > 0), "nonnegative": True}),
        "intercept": (total_of_shares(len(A), "f8"), {}),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["covariate", "large mean", "cancelling covariates", "free column", "intercept"]
)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("m", [120, 2400])
def test_a_response_that_leaves_nothing_to_fit(kind, weighted, m):
    A, w = data(m)[0], weights(m) if weighted else np.ones(m)
    b, options = explained(kind, A)
    lasso = Lasso(A, np.where(w > 0, b, -9), 1.0, sample_weight=w, **SCALED, **options)
    found = mpdist.cross_validate(lasso, max_passes=5)
    assert (lasso.lam_max(), found.result.status) == (0, "solved")
    assert found.errors.max() < 1e-18
    for result in *found.path, *mpdist.sweep(lasso, [1.0, 1e-20], max_passes=5):
        assert (result.status, result.x[1:].any()) == ("solved", False)
    truth = Model(A, b, options={"covariates": np.reshape(options.get("covariates", []), (m, -1))})
    np.testing.assert_allclose(truth.predictions(result), b, atol=1e-8)


@pytest.mark.parametrize("size", [1e-13, 1e-10])
def test_a_small_part_that_the_covariates_leave_is_fitted(size):
    A, b = data()
    z = np.random.default_rng(3).standard_normal(120)
    found, truth = (
        mpdist.cross_validate(Lasso(A, own, 1.0, covariates=z, **SCALED), max_passes=20).result
        for own in (3 * z + 1 + size * b, b)
    )
    assert found.status == "solved"
    np.testing.assert_allclose(found.x / size, truth.x, atol=0.02)
