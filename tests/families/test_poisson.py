"""The Poisson loss and offsets, against cvxpy and against certificates that NumPy checks."""

import io
import itertools
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from commands import run
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import kl_div, xlogy

import mpdist
from mpdist import InputError, Lasso, solve
from mpdist.families.poisson import PoissonLoss

rng = np.random.default_rng(0)
M, N = 120, 30
A = rng.standard_normal((M, 3)) @ rng.standard_normal((3, N)) / 2 + rng.standard_normal((M, N))
A = (A + rng.uniform(0, 2, N)) * rng.uniform(0.2, 1, N)
Z, OFFSET, WEIGHTS = rng.standard_normal((M, 2)), rng.normal(0, 1, M), rng.integers(0, 3, M)
COUNTS = rng.poisson(np.exp(A[:, :3] @ [0.8, -0.6, 0.4] + 0.3 * Z[:, 0] + OFFSET)).astype(float)


def checked(A, b, lam, fit, *, ratio=1.0, w=None, offset=0.0, Z=None, standardize=False):
    """The objective at x, once y has been shown to prove it to within eps."""
    w = np.ones(len(b)) if w is None else w
    centred = A - np.average(A, axis=0, weights=w)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=w)) if standardize else 1
    eta = A @ fit.x + (fit.intercept or 0) + offset + (0 if Z is None else Z @ fit.covariate_coef)
    u, y, counted = fit.x * spread, fit.y, w > 0
    value = w[counted] @ kl_div(b[counted], np.exp(eta[counted]))
    value += lam * (ratio * np.abs(u).sum() + (1 - ratio) * u @ u / 2)
    q = b - np.divide(y, w, out=np.zeros_like(y), where=counted)
    assert (q >= -1e-12 * b).all()
    assert not y[~counted].any()
    free = [*[np.ones(len(b))] * (fit.intercept is not None), *(() if Z is None else Z.T)]
    assert all(abs(y @ column) <= 1e-8 * np.abs(y * column).sum() for column in free)
    q = np.maximum(q, 0)
    bound = w @ (q - xlogy(q, q) - b + xlogy(b, b)) - np.sum(offset * y)
    excess = np.maximum(np.abs(A.T @ y) / spread - lam * ratio, 0)
    if ratio == 1:
        assert excess.max() <= 1e-7 * lam
    else:
        bound -= excess @ excess / (2 * lam * (1 - ratio))
    assert fit.objective == pytest.approx(value, rel=1e-7)
    assert value - bound <= 1.001 * fit.eps
    return value


def optimum(lam, ratio, w, offset, intercept, covariates):
    x, c, z = cp.Variable(N), cp.Variable(), cp.Variable(2)
    eta = A @ x + intercept * c + covariates * (Z @ z) + offset
    loss = w @ (cp.exp(eta) - cp.multiply(COUNTS, eta) - COUNTS + xlogy(COUNTS, COUNTS))
    penalty = lam * (ratio * cp.norm1(x) + (1 - ratio) * cp.sum_squares(x) / 2)
    return cp.Problem(cp.Minimize(loss + penalty)).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("method", ["working-set", "fast-gradient", "ssnal"])
@pytest.mark.parametrize(
    ("ratio", "weighted", "offset", "intercept", "covariates"),
    [own for k, own in enumerate(itertools.product([1, 0.5, 0], *[[0, 1]] * 4)) if k % 5 == 0],
)
def test_it_agrees_with_cvxpy(method, ratio, weighted, offset, intercept, covariates):
    given = {"w": WEIGHTS if weighted else np.ones(M), "offset": offset * OFFSET}
    lasso = Lasso(
        A,
        COUNTS,
        20.0,
        loss="poisson",
        l1_ratio=ratio,
        intercept=intercept,
        sample_weight=WEIGHTS if weighted else None,
        offset=OFFSET if offset else None,
        covariates=Z if covariates else None,
    )
    fit = solve(lasso, method=method)
    value = checked(A, COUNTS, 20.0, fit, ratio=ratio, Z=Z if covariates else None, **given)
    best = optimum(20.0, ratio, *given.values(), intercept, covariates)
    assert fit.lower_bound - 1e-6 * best <= best <= value * (1 + 1e-6)


@pytest.mark.parametrize("level", [-4, 0, 8, 14])
@pytest.mark.parametrize("form", ["dense", "int8", "sparse"])
def test_paths_by_descent_from_rare_events_to_huge_counts(level, form):
    rng = np.random.default_rng(level + 4)
    shared = rng.random((1500, 1)) * 0.3
    X = (rng.random((1500, 900)) < shared * rng.uniform(0.1, 1, 900)).astype(
        "i1" if form == "int8" else "f8"
    )
    offset = rng.normal(0, 1, 1500)
    b = rng.poisson(np.exp(level + X[:, :40] @ rng.normal(0, 0.5, 40) + offset)).astype(float)
    source = scipy.sparse.csc_array(X) if form == "sparse" else X
    lasso = Lasso(source, b, 1.0, loss="poisson", offset=offset, intercept=True, standardize=True)
    lams = lasso.lam_max() * np.geomspace(0.9, 0.03, 6)
    path = mpdist.sweep(lasso, lams, method="working-set", max_passes=30)
    for lam, fit in zip(lams, path, strict=True):
        checked(X.astype(float), b, lam, fit, offset=offset, standardize=True)


@given(seed=st.integers(0, 2**32), step=st.sampled_from([1e-4, 1.0, 50.0]))
def test_prox_and_conjugate_meet_in_fenchels_equality(seed, step):
    loss, v = PoissonLoss(COUNTS, WEIGHTS * 1.5), np.random.default_rng(seed).normal(0, 5, M)
    z, y = loss.prox(v, step), loss.dual_prox(v / step, 1 / step)
    np.testing.assert_allclose(z + step * y, v, atol=1e-8)
    assert loss.dual_scale(y) <= 1 + 1e-12
    assert loss.fenchel_gap(z, y) == pytest.approx(0, abs=1e-9 * np.abs(y).sum())
    assert loss.fenchel_gap(v / 5, y) >= 0


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("intercept", [False, True])
def test_an_offset_goes_with_the_other_losses(weights, intercept):
    options = {"intercept": intercept, "sample_weight": weights, "covariates": Z}
    fit = solve(Lasso(A, COUNTS, 20.0, offset=OFFSET, **options))
    np.testing.assert_allclose(fit.x, solve(Lasso(A, COUNTS - OFFSET, 20.0, **options)).x)
    signs = np.where(COUNTS > 1, 1, -1)
    fit = solve(Lasso(A, signs, 3.0, loss="logistic", offset=OFFSET, **options))
    x, c, z = cp.Variable(N), cp.Variable(), cp.Variable(2)
    losses = cp.logistic(-cp.multiply(signs, A @ x + intercept * c + Z @ z + OFFSET))
    total = (np.ones(M) if weights is None else weights) @ losses + 3 * cp.norm1(x)
    best = cp.Problem(cp.Minimize(total)).solve(solver=cp.CLARABEL)
    assert fit.lower_bound - 1e-6 <= best <= fit.objective + 1e-6
    x.value, c.value, z.value = fit.x, fit.intercept or 0.0, fit.covariate_coef
    assert total.value == pytest.approx(fit.objective)


def test_the_errors_of_folds_are_their_mean_deviances():
    folds, options = np.arange(M) % 3, {"loss": "poisson", "intercept": True}
    found = mpdist.cross_validate(
        Lasso(A, COUNTS, 1.0, offset=OFFSET, **options), [60, 15], folds=folds, eps=1e-7
    )
    for k, (j, lam) in itertools.product(range(3), enumerate([60, 15])):
        rest, own = folds != k, folds == k
        fit = solve(
            Lasso(A[rest], COUNTS[rest], lam * 2 / 3, offset=OFFSET[rest], **options), eps=1e-7
        )
        rates = np.exp(A[own] @ fit.x + fit.intercept + OFFSET[own])
        assert found.errors[k, j] == pytest.approx(2 * kl_div(COUNTS[own], rates).mean(), rel=1e-4)
    assert "a mean Poisson deviance of" in repr(found)


def test_rare_events_are_dealt_to_every_fold():
    rare = np.isin(np.arange(M), [3, 50]).astype(float)
    for seed in range(8):
        lasso = Lasso(A, rare, 1.0, loss="poisson", intercept=True)
        assert np.isfinite(mpdist.cross_validate(lasso, [1.0], folds=2, seed=seed).errors).all()


def test_from_a_table_to_its_predictions_and_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(A).add_prefix("g").assign(claims=COUNTS, years=OFFSET)
    table.to_csv("t.csv")
    flags = "--problem lasso --loss poisson --response claims --offset years --intercept --out run"
    assert run("solve", "t.csv", *flags.split(), "--max-passes", 1.5).returncode == 3
    assert "the logarithm of the expected count" in run("resume", "run", "--max-passes", 99).stdout
    fit = mpdist.resume("run").result
    per_year = np.exp(A @ fit.x + fit.intercept)
    table.drop(columns="years").to_csv("new.csv")
    for words, expected in {
        "t.csv": per_year * np.exp(OFFSET),
        "new.csv --offset t.csv": per_year * np.exp(OFFSET),
        "new.csv --offset g29": per_year * np.exp(A[:, 29]),
        "t.csv --offset 0": per_year,
        "new.csv --absent mean": per_year * np.exp(OFFSET.mean()),
    }.items():
        done = run("predict", "run", *words.split())
        np.testing.assert_allclose(pd.read_csv(io.StringIO(done.stdout)).prediction, expected)
    assert "has an offset ('years') that new.csv lacks" in run("predict", "run", "new.csv").stderr
    assert run("report", "run").returncode == 0
    page = Path("run/report.html").read_text()
    assert "mean Poisson deviance" in page
    assert "raises the logarithm of the expected count" in page


def test_a_model_never_forgets_that_it_had_an_offset():
    model = solve(Lasso(A, COUNTS, 20.0, loss="poisson", offset=OFFSET)).model
    np.testing.assert_allclose(model.predict(A, offset=OFFSET), np.exp(A @ model.x + OFFSET))
    with pytest.raises(InputError, match="has an offset that A lacks; give --offset"):
        model.predict(A)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"b": COUNTS - 1}, "no count may be negative"),
        ({"b": np.zeros(M)}, "needs a count above 0"),
        ({"sample_weight": COUNTS == 0}, "needs a count above 0"),
        ({"covariates": COUNTS == 0}, "rows whose counts are all 0.*no finite optimum"),
        ({"offset": np.full(M, 3000)}, "logarithm of the exposure"),
        ({"offset": OFFSET[1:]}, "offset has 119 entries"),
        ({"offset": Z}, "one number for each row"),
        ({"offset": np.where(COUNTS > 0, 0, -np.inf)}, "must be finite"),
        ({"loss": "poison"}, "choose from squared, logistic, poisson"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(Lasso(**{"A": A, "b": COUNTS, "lam": 20.0, "loss": "poisson"} | arguments))
