"""The estimators among scikit-learn's tools: routing, rare classes, selection, and kinds of X."""

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import sklearn
import xarray
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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

RNG = np.random.default_rng(0)
X = RNG.standard_normal((80, 6))
Y = 4 * X[:, 3] - X[:, 5] + 0.5 * X[:, 0] + 0.3 * RNG.standard_normal(80)
GROUPS, WEIGHTS = RNG.integers(9, size=80), RNG.uniform(0.2, 3, 80)
ALPHAS, EXACT = [0.3, 0.1, 0.02], {"tol": 1e-12, "max_iter": 10**6}
ROWS, COLUMNS = [f"cell{i}" for i in range(80)], [f"gene{j}" for j in range(6)]
FRAME = pd.DataFrame(X, columns=COLUMNS)


def response(estimator):
    return Y > 0 if is_classifier(estimator) else Y


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize("name", ["LassoCV", "ElasticNetCV"])
def test_a_pipeline_routes_groups_and_weights_as_to_scikit_learns_own(name, routing):
    def fitted(library, **options):
        last = getattr(library, name)(alphas=ALPHAS, cv=GroupKFold(3), **options)
        first = StandardScaler().set_fit_request(sample_weight=False)
        steps = make_pipeline(first, last.set_fit_request(sample_weight=True))
        return steps.fit(X, Y, groups=GROUPS, sample_weight=WEIGHTS)[-1]

    ours, theirs = fitted(mpdist.sklearn, tol=1e-9), fitted(linear_model, **EXACT)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)


def test_groups_reach_the_splitter_of_a_classifier_under_an_alias_and_when_nested(routing):
    cv = GroupKFold(3).set_split_request(groups="family")
    routed = SparseLogisticRegressionCV(alphas=ALPHAS, cv=cv)
    outer = [(rows := np.arange(60), np.arange(60, 80))]
    found = cross_validate(
        routed, X, Y > 0, cv=outer, params={"family": GROUPS}, return_estimator=True
    )
    listed = SparseLogisticRegressionCV(alphas=ALPHAS, cv=cv.split(rows, groups=GROUPS[rows]))
    np.testing.assert_allclose(
        found["estimator"][0].log_loss_path_, listed.fit(X[rows], Y[rows] > 0).log_loss_path_
    )


def test_metadata_is_never_dropped():
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        LassoCV(cv=GroupKFold(3)).fit(X, Y, groups=GROUPS)
    with (
        sklearn.config_context(enable_metadata_routing=True),
        pytest.raises(TypeError, match="groups"),
    ):
        LassoCV().fit(X, Y, groups=GROUPS)


@pytest.mark.parametrize("by_weight", [False, True])
def test_a_class_that_a_fold_lacks_is_left_out_of_that_folds_error(by_weight):
    labels, weights = (Y > 0).astype(int), np.ones(80)
    labels[:2] = 2
    if by_weight:
        labels[50], weights[50] = 2, 0
    with pytest.warns(UserWarning, match=r"missing .* folds \[0\]"):
        ours = SparseLogisticRegressionCV(alphas=ALPHAS, cv=KFold(4), tol=1e-9).fit(
            X, labels, weights
        )

    def error(alpha, train, test, label):
        C, own = 1 / (alpha * weights[train].sum()), labels == label
        peer = linear_model.LogisticRegression(C=C, l1_ratio=1, solver="saga", max_iter=10**5)
        peer.set_params(tol=1e-7, random_state=0).fit(X[train], own[train], weights[train])
        if not peer.coef_.any():  # saga then stops before its intercept has settled.
            share = np.average(own[train], weights=weights[train])
            peer.intercept_[:] = np.log(share / (1 - share))
        chances = peer.predict_proba(X[test])
        return log_loss(own[test], chances, sample_weight=weights[test], labels=[False, True])

    expected = [
        [
            np.mean([error(alpha, *split, label) for label in range(3 if fold else 2)])
            for fold, split in enumerate(KFold(4).split(X))
        ]
        for alpha in ALPHAS
    ]
    np.testing.assert_allclose(ours.log_loss_path_, expected, rtol=2e-3)
    assert ours.alpha_ == pytest.approx(ALPHAS[np.mean(expected, axis=1).argmin()])
    whole = SparseLogisticRegression(ours.alpha_, tol=1e-9).fit(X, labels, weights)
    np.testing.assert_allclose(ours.coef_, whole.coef_, atol=1e-3)


def test_a_fold_that_trains_on_one_class_has_no_error():
    labels, splits = (Y > 0) & (np.arange(80) < 20), list(KFold(4).split(X))
    with pytest.warns(UserWarning, match="missing"):
        ours = SparseLogisticRegressionCV(alphas=ALPHAS, cv=splits).fit(X, labels)
    others = SparseLogisticRegressionCV(alphas=ALPHAS, cv=splits[1:]).fit(X, labels)
    assert np.isnan(ours.log_loss_path_[:, 0]).all()
    np.testing.assert_allclose(ours.log_loss_path_[:, 1:], others.log_loss_path_)
    assert ours.alpha_ == others.alpha_
    with pytest.raises(mpdist.InputError, match="every fold have only one class"):
        SparseLogisticRegressionCV(cv=splits[:1]).fit(X, labels)


SPARSE = [Lasso(0.1), ElasticNet(0.1, l1_ratio=1), LassoCV(alphas=ALPHAS), L1SVC()]
SPARSE += [ElasticNetCV(l1_ratio=[0.01, 1], alphas=ALPHAS), BasisPursuitDenoising(0.4)]
SPARSE += [SparseLogisticRegression(0.02), SparseLogisticRegressionCV(alphas=ALPHAS)]
SPARSE += [DantzigSelector(0.1), SparseLogisticRegression(10.0), DantzigSelector(100.0)]


@pytest.mark.parametrize("estimator", SPARSE, ids=lambda e: type(e).__name__)
def test_selection_keeps_the_nonzero_coefficients(estimator):
    chosen = SelectFromModel(estimator).fit(X, response(estimator))
    assert chosen.estimator_.penalty == "l1"
    assert (chosen.get_support() == (np.ravel(chosen.estimator_.coef_) != 0)).all()


def test_selection_from_an_elastic_net_is_that_of_scikit_learn():
    ours, theirs = (
        SelectFromModel(kind(0.1)).fit(X, Y) for kind in (ElasticNet, linear_model.ElasticNet)
    )
    assert ours.threshold_ == pytest.approx(theirs.threshold_, rel=1e-3)


def cells(entries, columns=COLUMNS):
    return anndata.AnnData(entries, pd.DataFrame(index=ROWS), pd.DataFrame(index=columns))


def files(folder):
    for name, part in zip("ab", np.split(X, 2), strict=True):
        np.save(folder / f"{name}.npy", part)
    return [folder / "a.npy", str(folder / "b.npy")]


NAMED = {
    "anndata": lambda _: cells(X),
    "sparse anndata": lambda _: cells(scipy.sparse.csr_matrix(X)),
    "xarray": lambda _: xarray.DataArray(X, {"cell": ROWS, "gene": COLUMNS}).chunk(20),
    "arrow": lambda _: pa.Table.from_pandas(FRAME),
    "dask frame": lambda _: dd.from_pandas(FRAME, 2),
    "pandas with names": lambda _: FRAME.set_axis(ROWS).reset_index(),
    "polars with names": lambda _: pl.DataFrame({"cell": ROWS} | FRAME.to_dict("list")),
}
UNNAMED = {
    "files": files,
    "parts": lambda _: [X[:30], X[30:]],
    "operator": lambda _: aslinearoperator(X),
}


@pytest.mark.parametrize("kind", NAMED | UNNAMED)
@pytest.mark.parametrize(
    "estimator",
    [LassoCV(alphas=ALPHAS, cv=2), DantzigSelector(0.1), L1SVC(), SparseLogisticRegression(0.05)],
    ids=lambda e: type(e).__name__,
)
def test_x_is_whatever_open_matrix_takes(estimator, kind, tmp_path):
    source, y = (NAMED | UNNAMED)[kind](tmp_path), response(estimator)
    ours, plain = (clone(estimator).set_params(tol=1e-7).fit(own, y) for own in (source, X))
    np.testing.assert_allclose(ours.coef_, plain.coef_, atol=2e-3)
    np.testing.assert_allclose(ours.predict(source), plain.predict(X), atol=1e-2)
    assert ours.score(source, y) == pytest.approx(plain.score(X, y), abs=1e-3)
    assert list(getattr(ours, "feature_names_in_", [])) == (COLUMNS if kind in NAMED else [])


def test_names_in_another_order_do_not_pass_in_silence():
    with pytest.raises(ValueError, match="names should match"):
        Lasso().fit(cells(X), Y).predict(cells(X, COLUMNS[::-1]))
    with pytest.warns(UserWarning, match="paired by position"):
        Lasso().fit(cells(X), pd.Series(Y, ROWS)[::-1])
