import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import zarr
from family import WEIGHTS, A, B
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks
from truth import optimum

import mpdist
from mpdist.sklearn import L1SVC, BasisPursuitDenoising, DantzigSelector, Lasso

X, Y = A + 5 * WEIGHTS, B + 3
ESTIMATORS = [Lasso(0.05), BasisPursuitDenoising(0.1), DantzigSelector(0.05), L1SVC()]


# The checks fit tall noise, which nothing fits to within alpha.
@pytest.mark.filterwarnings("ignore:no w fits")
@parametrize_with_checks(ESTIMATORS)
def test_the_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("intercept", [False, True])
def test_alpha_is_scaled_as_in_scikit_learn(intercept):
    ours = Lasso(0.05, fit_intercept=intercept, tol=1e-10).fit(X, Y)
    theirs = linear_model.Lasso(0.05, fit_intercept=intercept, tol=1e-12, max_iter=10**6).fit(X, Y)
    np.testing.assert_allclose(
        np.r_[ours.coef_, ours.intercept_], np.r_[theirs.coef_, theirs.intercept_], atol=1e-6
    )


def test_the_constrained_estimators_reach_the_optimum_of_centred_data():
    C, y, m = X - X.mean(axis=0), Y - Y.mean(), len(Y)
    pursuit, selector = (
        kind(0.1, tol=1e-7).fit(X, Y) for kind in (BasisPursuitDenoising, DantzigSelector)
    )
    assert np.abs(pursuit.coef_).sum() == pytest.approx(optimum(C, y, 0.1 * m**0.5, 2), rel=1e-5)
    assert np.std(Y - pursuit.predict(X)) == pytest.approx(0.1, rel=1e-4)
    assert np.abs(selector.coef_).sum() == pytest.approx(
        optimum(C.T @ C, y @ C, 0.1 * m, np.inf), rel=1e-5
    )
    assert np.mean(Y - selector.predict(X)) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
@pytest.mark.parametrize("kind", ["zarr", "dask", "sparse", "cluster"])
def test_stored_arrays_are_never_loaded(estimator, kind, tmp_path, monkeypatch, client):
    y = Y > 3 if isinstance(estimator, L1SVC) else Y
    stored = zarr.create_array(tmp_path / "X", data=X, chunks=(8, 10))
    expected = estimator.fit(X, y).predict(X)
    source = {
        "zarr": stored,
        "dask": da.from_array(X, (8, 10)),
        "sparse": scipy.sparse.csr_array(X),
        "cluster": mpdist.open_matrix(tmp_path / "X", client=client),
    }[kind]
    for array_type in zarr.Array, da.Array:
        monkeypatch.setattr(array_type, "__array__", pytest.fail)
    np.testing.assert_allclose(estimator.fit(source, y).predict(source), expected, atol=1e-2)
    with pytest.raises(ValueError, match="40 features"):
        estimator.predict(da.ones((3, 5)))


def test_a_fit_that_falls_short_warns():
    with pytest.warns(ConvergenceWarning, match="max_passes"):
        Lasso(0.01, max_passes=1).fit(X, Y)
    with pytest.warns(ConvergenceWarning, match="the least is"):
        tall = BasisPursuitDenoising(0.01).fit(X[:, :3], Y)
    assert tall.score(X[:, :3], Y) == pytest.approx(
        linear_model.LinearRegression().fit(X[:, :3], Y).score(X[:, :3], Y), abs=3e-3
    )


def test_a_column_in_larger_units_costs_the_lasso_no_feature():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 60)) * np.r_[1e4, np.ones(59)]
    y = X[:, :5] @ [1, 2, -1, 1, 3] + 0.1 * rng.standard_normal(300)
    right = linear_model.Lasso(0.03, tol=1e-14, max_iter=10**5).fit(X, y)
    np.testing.assert_allclose(Lasso(0.03).fit(X, y).coef_, right.coef_, atol=1e-3)


@pytest.mark.parametrize("offset", [2020, -1e6])
def test_the_classifier_does_not_mind_the_offset_of_a_column(offset):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 12))
    labels = X[:, :3] @ [2, -1, 3] + rng.standard_normal(200) > 0
    shifted = X + offset * np.eye(12)[[0, 11]].sum(axis=0)
    plain, moved = L1SVC().fit(X, labels), L1SVC().fit(shifted, labels)
    np.testing.assert_allclose(moved.coef_, plain.coef_, atol=1e-3)
    assert moved.score(shifted, labels) > 0.85
    with pytest.warns(UserWarning, match="comes from an offset") as caught:
        mpdist.solve(mpdist.L1SVM(shifted, labels))
    assert caught[0].filename == __file__
