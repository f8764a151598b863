"""A Lasso's arguments in any combination. `benchmarks/combinations.py` has them all beside cvxpy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.sparse.linalg
import zarr
from crowded import matrix, without_dense_methods
from hypothesis import given
from hypothesis import strategies as st
from raw_data import SHAPES
from regressions import COMBINATIONS, SWITCHES, Model, model
from sklearn.datasets import load_svmlight_file

import mpdist
from mpdist import L1, InputError, Lasso, solve

DENSE_SHAPES = [name for name in SHAPES if name != "sparse"]
EVERYTHING = frozenset(SWITCHES)
#: Each switch alone, and each left out of all the others.
SOME = [own for own in COMBINATIONS if len(own) in (1, len(SWITCHES) - 1)]
A = matrix("neighbours", 60, 24)
LABELS = A[:, 3] + np.random.default_rng(0).standard_normal(60) > 0


def named(switches):
    return "+".join(sorted(switches))


def raw(index):
    return SHAPES[DENSE_SHAPES[index % len(DENSE_SHAPES)]](np.random.default_rng(index))


@pytest.mark.sweep
@pytest.mark.parametrize("first", range(0, 512, 64))
def test_every_combination_has_a_true_certificate(first):
    for index in range(first, first + 64):
        data = model(raw(index), COMBINATIONS[index], index)
        data.check(solve(data.problem()))


@pytest.mark.parametrize("switches", SOME, ids=named)
def test_the_optimum_is_that_of_cvxpy(switches):
    data = model(raw(SOME.index(switches)), switches)
    assert solve(data.problem()).objective == pytest.approx(data.optimum(), rel=1e-4)


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["gasoline", "eyedata", "leukemia", "heart_scale"])
def test_real_data(public_data, name):
    if name == "heart_scale":
        X, y = load_svmlight_file(public_data / name)
    else:
        with np.load(public_data / f"{name}.npz") as arrays:
            X, y = arrays["X"], arrays["y"].ravel()
    for switches in SOME:
        # Any few genes of the leukemia set separate its 38 rows.
        if "free" not in switches or name != "leukemia":
            data = model(X, switches, b=y + 1e-3 * np.cos(np.arange(len(y))))
            data.check(solve(data.problem()))


@pytest.mark.parametrize("switches", SOME, ids=named)
@pytest.mark.parametrize("kind", ["genotypes", "sparse", "means"])
def test_descent_alone_solves_a_crowded_path(switches, kind, monkeypatch):
    without_dense_methods(monkeypatch)
    source = matrix(kind, 400, 900)
    data = model(source, switches, planted=60, depth=0.1)
    lams = data.lam * np.geomspace(8, 1, 4)
    for lam, result in zip(lams, mpdist.sweep(data.problem(source), lams), strict=True):
        data.at(lam).check(result)
    assert ("carried on" in result.reason, result.passes <= 14) == (False, True)


@pytest.mark.parametrize("method", ["ssnal", "fast-gradient", "primal-gradient", "dual-gradient"])
@pytest.mark.parametrize("left_out", ["logistic", "ridge", "signs", "groups"])
def test_the_other_methods(method, left_out):
    data = model(matrix("float32", 80, 18), EVERYTHING - {left_out}, depth=0.3)
    data.check(solve(data.problem(), method=method))


@pytest.mark.parametrize("kind", ["zarr", "native", "operator", "generator", "cluster"])
@pytest.mark.parametrize("switches", [EVERYTHING, EVERYTHING - {"logistic", "ridge"}], ids=named)
def test_every_source(kind, switches, tmp_path, request):
    spec = "rademacher:150x90"
    entries = mpdist.open_matrix(spec).rows(range(150))
    source = zarr.create_array(tmp_path / "A", data=entries, chunks=(40, 25))
    if kind == "native":
        mpdist.ingest(spec, source := tmp_path / "store")
    elif kind == "cluster":
        source = mpdist.open_matrix(source, client=request.getfixturevalue("client"))
    source = {"operator": scipy.sparse.linalg.aslinearoperator(entries), "generator": spec}.get(
        kind, source
    )
    data = model(entries, switches)
    data.check(solve(data.problem(source)))


@pytest.mark.parametrize("method", ["auto", "fast-gradient"])
def test_a_low_rank_logistic_elastic_net(method):
    Z, signs = A[:, :2] ** 2, np.where(LABELS, 1, -1)
    options = {"loss": "logistic", "l1_ratio": 0.6, "covariates": Z, "intercept": True}
    result = solve(Lasso(A, LABELS, 3.0, norm=mpdist.Nuclear((4, 6)), **options), method=method)
    x, z, c = cp.Variable(24), cp.Variable(2), cp.Variable()
    penalty = 0.6 * cp.normNuc(cp.reshape(x, (4, 6), order="C")) + 0.2 * cp.sum_squares(x)
    loss = cp.sum(cp.logistic(-cp.multiply(signs, A @ x + Z @ z + c)))
    least = cp.Problem(cp.Minimize(loss + 3 * penalty)).solve(solver="CLARABEL")
    assert result.lower_bound - 1e-6 <= least <= result.objective + 1e-6 <= least * (1 + 1.1e-4)


@given(index=st.integers(0, 511))
def test_lam_max_is_where_the_first_column_comes_in(index):
    data = model(A, COMBINATIONS[index], index)
    if (top := data.problem().lam_max()) in (0, np.inf):
        assert data.ratio == 0 or "signs" in COMBINATIONS[index]
        return
    penalised = data.costs[data.labels] > 0
    above, below = (
        solve(data.at(top * k).problem(), eps=1e-11 * data.w.sum()) for k in (1.001, 0.99)
    )
    assert (above.x[penalised].any(), below.x[penalised].any()) == (False, True)


@given(index=st.integers(0, 511))
def test_whole_weights_are_repeated_rows(index):
    data = model(A, COMBINATIONS[index] - {"weights"}, index)
    counts = np.random.default_rng(index).integers(0, 4, 60)
    rows, options = np.repeat(np.arange(60), counts), data.options
    own = options | ({"covariates": data.Z[rows]} if data.Z.size else {})
    repeated = Model(A[rows], data.b[rows], data.lam, data.groups, data.weights, own)
    weighted = Model(
        A, data.b, data.lam, data.groups, data.weights, options | {"sample_weight": counts}
    )
    assert solve(weighted.problem()).objective == pytest.approx(
        solve(repeated.problem()).objective, rel=1e-4
    )


@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
@pytest.mark.parametrize("method", ["auto", "fast-gradient"])
def test_a_checkpoint_resumes_to_the_same_bits(method, tmp_path):
    np.save(tmp_path / "A.npy", entries := matrix("float32", 300, 900))
    problem = model(entries, EVERYTHING, 1, planted=40, depth=0.2).problem(tmp_path / "A.npy")
    whole = solve(problem, method=method)
    stopped = solve(
        problem, method=method, out=tmp_path / "run", callback=lambda now: now.calls > 1
    )
    assert stopped.status == "interrupted"
    for result in mpdist.resume(tmp_path / "run"), mpdist.resume(tmp_path / "run"):
        np.testing.assert_array_equal(result.x, whole.x)
        np.testing.assert_array_equal(result.covariate_coef, whole.covariate_coef)
        assert (result.intercept, result.classes) == (whole.intercept, ["no", "yes"])


def test_a_start_with_negative_entries_is_not_an_answer():
    data = model(A, {"signs"}, depth=0.01)
    start = solve(Lasso(A, data.b, data.lam))
    assert start.x.min() < 0
    for method in "auto", "fast-gradient":
        data.check(solve(data.problem(), start=start, method=method))


@pytest.mark.parametrize("lam", [1.0, 1e-3, 1e-7])
def test_classes_that_the_columns_separate(lam):
    data = Model(A, A[:, 3] > 0.2, lam, options={"loss": "logistic", "intercept": True})
    data.check(result := solve(data.problem()))
    assert lam > 0.1 or np.array_equal(data.predictions(result) > 0, data.b)


def test_dependent_covariates_share_their_coefficient():
    sex = np.arange(60) % 2
    Z = pd.DataFrame({"male": sex == 1, "female": sex == 0, "year": 2020, "twin": sex})
    result = solve(Lasso(A, 7 + 3 * sex, 1.0, intercept=True, covariates=Z))
    assert (result.status, result.x.any(), result.covariate_names) == ("solved", False, list(Z))
    np.testing.assert_allclose(
        [*result.covariate_coef, result.intercept], [1, -1, 0, 1, 8], atol=1e-12
    )


@pytest.mark.parametrize("fill", [-9999.0, 1e18, 9.97e36])
@pytest.mark.parametrize("shape", [(60, 24), (500, 900), (3000, 12)])
@pytest.mark.parametrize("more", [(), ("scaled", "covariates"), ("logistic", "free", "ridge")])
def test_what_a_row_of_weight_zero_holds_does_not_matter(fill, shape, more):
    data = model(matrix("float32", *shape), {"weights", "intercept", *more}, depth=0.05)
    options, b, absent = dict(data.options), data.b, data.w == 0
    if data.signs is None:
        b = np.where(absent, fill, b)
    if data.Z.size:
        options["covariates"] = np.where(absent[:, None], fill, data.Z)
    spoilt = np.where(absent[:, None] & (np.arange(shape[1]) % 2 == 0), fill, data.A).astype("f4")
    data.check(solve(Lasso(spoilt, b, data.lam, norm=L1(data.weights), **options)))


def test_named_rows_of_covariates_are_matched():
    frame = pd.DataFrame(A, index=[f"p{i}" for i in range(60)])
    Z, b = frame[[5]] ** 2, A[:, 0] + 3 * A[:, 5] ** 2
    assert solve(Lasso(frame, b, 0.1, covariates=Z[::-1])).covariate_coef == pytest.approx(
        [3], abs=0.01
    )
    with pytest.raises(InputError, match="1 names are only in the matrix and 1 only in covariates"):
        Lasso(frame, b, 0.1, covariates=Z.rename({"p3": "q"}))


@pytest.mark.parametrize("kinds", [(0, 1), (-1.0, 1.0), (2, 10), ("no", "yes"), (False, True)])
def test_the_label_that_sorts_last_is_the_positive_one(kinds):
    result = solve(Lasso(A, pd.Series(np.where(LABELS, kinds[1], kinds[0])), 5.0, loss="logistic"))
    assert (result.classes, result.x[3] > 0) == (list(kinds), True)


@pytest.mark.parametrize("method", ["auto", "fast-gradient", "ssnal"])
@pytest.mark.parametrize("below", [1e-3, 1e-5, 1e-8, 1e-12])
def test_just_below_lam_max_the_first_column_is_found(below, method):
    prices = LABELS @ A
    j, top = np.abs(prices).argmax(), np.abs(prices).max()
    result = solve(Lasso(A, LABELS, top * (1 - below)), method=method)
    assert result.status == "solved"
    assert below < 1e-4 or result.x[j] != 0


def test_an_empty_answer_names_lam_max():
    top = Lasso(A, LABELS, 1.0, loss="logistic", intercept=True).lam_max()
    assert top == pytest.approx(np.abs((LABELS - LABELS.mean()) @ A).max())
    result = solve(Lasso(A, LABELS, 2 * top, loss="logistic", intercept=True))
    assert (f"lam_max = {top:.6g}" in result.message, "x = 0" in repr(result)) == (True, True)
    assert result.intercept == pytest.approx(np.log(LABELS.sum() / (~LABELS).sum()))


LOGISTIC = {"loss": "logistic", "intercept": True}
RARE = (np.arange(60) < 20) & LABELS


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"b": np.ones(60), **LOGISTIC}, "only one class"),
        ({"b": np.arange(60) % 3, **LOGISTIC}, "3 classes"),
        ({"b": np.where(LABELS, np.nan, 1), **LOGISTIC}, "without NaN"),
        ({"b": ["a" if own else np.nan for own in LABELS], **LOGISTIC}, "without NaN"),
        ({"sample_weight": LABELS, **LOGISTIC}, "only one class"),
        ({"covariates": LABELS + 0.1 * A[:, 0], **LOGISTIC}, "separate the classes"),
        ({"covariates": RARE, **LOGISTIC}, "separate the classes"),
        ({"b": A[:, 0] > 0, "norm": L1(np.arange(24)), **LOGISTIC}, "separate the classes"),
        ({"sample_weight": 1 - np.arange(60)}, r"sample_weight\[2\] is -1"),
        ({"sample_weight": np.zeros(60)}, "zero for every row"),
        ({"sample_weight": np.ones(5)}, "5 entries"),
        ({"covariates": np.ones((2, 60))}, "60 rows"),
        ({"covariates": np.where(RARE, np.nan, 1)}, r"covariates\[\d+, 0\] is nan"),
        ({"covariates": np.ma.array(A[:, 0], mask=RARE)}, "masked"),
        ({"covariates": pd.DataFrame({"site": ["a"] * 60})}, "a column of 0 and 1"),
        ({"l1_ratio": 1.5}, "between 0 and 1"),
        ({"loss": "hinge"}, "squared, logistic"),
        ({"nonnegative": True, "norm": mpdist.Nuclear((4, 6))}, "L1 and GroupL2"),
        ({"l1_ratio": 0.5, "norm": mpdist.SparsePlusLowRank((4, 6), l1=1)}, "no ridge"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(Lasso(A, **{"b": LABELS, "lam": 1.0} | options))
