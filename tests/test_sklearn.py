import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr
from family import WEIGHTS, A, B
from raw_data import SHAPES
from regressions import model
from sklearn import linear_model
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks
from truth import optimum

import mpdist
from mpdist.sklearn import (
    L1SVC,
    BasisPursuitDenoising,
    DantzigSelector,
    ElasticNet,
    ElasticNetCV,
    Lasso,
    LassoCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
)

X, Y = A + 5 * WEIGHTS, B + 3
ESTIMATORS = [Lasso(0.05), BasisPursuitDenoising(0.1), DantzigSelector(0.05), L1SVC()]
ESTIMATORS += [ElasticNet(0.05), SparseLogisticRegression()]
CHOOSING = [
    kind(alphas=6, eps=0.01, cv=3) for kind in (LassoCV, ElasticNetCV, SparseLogisticRegressionCV)
]


# The checks fit tall noise, which nothing fits to within alpha.
@pytest.mark.filterwarnings("ignore:no w fits")
@parametrize_with_checks(ESTIMATORS + CHOOSING)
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
    y = Y > 3 if is_classifier(estimator) else Y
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


EXACT = {"tol": 1e-12, "max_iter": 10**6}
SHARES = np.random.default_rng(0).uniform(0, 3, len(Y))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("weights", [None, SHARES])
def test_the_elastic_net_is_that_of_scikit_learn(positive, weights):
    targets, options = np.column_stack([Y, X[:, 3] - Y]), {"l1_ratio": 0.3, "positive": positive}
    ours = ElasticNet(0.05, **options).fit(X, targets, weights)
    theirs = linear_model.ElasticNet(0.05, **options, **EXACT).fit(X, targets, weights)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-3)


@pytest.mark.parametrize("shape", ["correlated", "counts", "diabetes", "sparse", "wine"])
@pytest.mark.parametrize("cv", [None, KFold(4, shuffle=True, random_state=0), TimeSeriesSplit(3)])
def test_lasso_cv_picks_the_alpha_of_scikit_learn(shape, cv):
    data = model(SHAPES[shape](np.random.default_rng(1)), ())
    theirs = linear_model.LassoCV(alphas=15, eps=0.01, cv=cv, tol=1e-10, max_iter=10**6).fit(
        data.A, data.b
    )
    ours = LassoCV(alphas=theirs.alphas_, cv=cv).fit(data.A, data.b)
    assert ours.alpha_ == pytest.approx(theirs.alpha_, rel=1e-12)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)
    own = LassoCV(alphas=15, eps=0.01, cv=cv).fit(data.A, data.b).alphas_
    np.testing.assert_allclose(own, theirs.alphas_)


def test_elastic_net_cv_picks_the_ratio_of_scikit_learn():
    options = {"l1_ratio": [0.1, 0.6, 1.0], "alphas": [1, 0.3, 0.1, 0.03, 0.01], "cv": 3}
    ours = ElasticNetCV(**options).fit(X, Y, SHARES)
    theirs = linear_model.ElasticNetCV(**options, **EXACT).fit(X, Y, SHARES)
    assert (ours.l1_ratio_, ours.alpha_) == pytest.approx((theirs.l1_ratio_, theirs.alpha_))
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)


def test_classes_are_fitted_each_against_the_rest_in_shared_passes():
    C, labels = X - X.mean(axis=0), np.array(list("abc"))[np.argsort(np.argsort(Y)) % 3]
    ours = SparseLogisticRegression(0.03, l1_ratio=0.7).fit(C, labels)
    peer = linear_model.LogisticRegression(
        C=1 / (0.03 * len(Y)), l1_ratio=0.7, solver="saga", **EXACT
    )
    theirs = OneVsRestClassifier(peer).fit(C, labels)
    np.testing.assert_allclose(ours.predict_proba(C), theirs.predict_proba(C), atol=1e-4)
    alone = [SparseLogisticRegression(0.03, l1_ratio=0.7).fit(C, labels == own) for own in "abc"]
    assert ours.results_[-1].passes <= 0.5 + max(fit.results_[0].passes for fit in alone)


def test_logistic_cv_agrees_with_a_search():
    labels, alphas = np.median(Y) < Y, [0.3, 0.1, 0.03, 0.01]
    ours = SparseLogisticRegressionCV(alphas=alphas, cv=3).fit(X, labels)
    search = GridSearchCV(
        SparseLogisticRegression(), {"alpha": alphas}, scoring="neg_log_loss", cv=3
    )
    search.fit(X, labels)
    np.testing.assert_allclose(
        -ours.log_loss_path_.mean(axis=1), search.cv_results_["mean_test_score"], 1e-5
    )
    assert ours.alpha_ == pytest.approx(search.best_params_["alpha"])


@pytest.mark.parametrize("opened", [False, True])
@pytest.mark.parametrize("cv", [3, ShuffleSplit(2, random_state=0)])
def test_splits_of_stored_data_are_views(opened, cv, tmp_path, monkeypatch):
    stored = zarr.create_array(tmp_path / "X", data=X, chunks=(8, 10))
    monkeypatch.setattr(zarr.Array, "__array__", pytest.fail)
    scores = cross_val_score(
        Lasso(0.05), mpdist.open_matrix(stored) if opened else stored, Y, cv=cv
    )
    np.testing.assert_allclose(
        scores, cross_val_score(linear_model.Lasso(0.05, **EXACT), X, Y, cv=cv), 1e-4
    )


@pytest.mark.parametrize("estimator", ESTIMATORS + CHOOSING, ids=lambda e: type(e).__name__)
def test_a_mask_is_never_dropped(estimator):
    y = Y > 3 if is_classifier(estimator) else Y
    hidden_X, hidden_y = (np.ma.array(own, mask=np.arange(own.size) == 3) for own in (X, y))
    for action in (
        lambda: estimator.fit(hidden_X, y),
        lambda: estimator.fit(X, hidden_y),
        lambda: estimator.fit(X, y).predict(hidden_X),
    ):
        with pytest.raises(mpdist.InputError, match="masked"):
            action()


def test_feature_names_come_from_frames_and_from_files(tmp_path):
    frame = pd.DataFrame(X, columns=(names := [f"g{j}" for j in range(X.shape[1])]))
    frame.to_csv(tmp_path / "X.csv", index=False)
    frame[names[::-1]].to_csv(tmp_path / "other.csv", index=False)
    for source in frame, tmp_path / "X.csv":
        fitted = Lasso(0.05).fit(source, Y)
        assert fitted.feature_names_in_.tolist() == fitted.result_.column_names == names
        np.testing.assert_allclose(fitted.predict(tmp_path / "X.csv"), fitted.predict(frame))
        with pytest.raises(ValueError, match="names should match"):
            fitted.predict(tmp_path / "other.csv")


def test_lasso_cv_finds_a_minimum_that_follows_a_rise():
    rng = np.random.default_rng(6)
    shared, X, apart = (
        rng.standard_normal(200),
        rng.standard_normal((200, 20)),
        rng.standard_normal(200),
    )
    X[:, 0], X[:, 1] = shared + 0.05 * apart, shared - 0.05 * apart
    y = apart + 0.5 * X[:, 2] + 0.3 * rng.standard_normal(200)
    assert LassoCV().fit(X, y).alpha_ == pytest.approx(
        linear_model.LassoCV(max_iter=10**5).fit(X, y).alpha_
    )
