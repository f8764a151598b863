"""Descent converges whatever its momentum and its multipliers do."""

import numpy as np
import pytest
import scipy.sparse
import seeded_paths
from crowded import assert_lasso, matrix, response, wide, without_dense_methods
from regressions import Model
from truth import assert_certified

import mpdist
from mpdist import L1SVM, BasisPursuit, Dantzig, Lasso, solve
from mpdist.matrix.held.on_driver import OnDriver
from mpdist.methods.working_set.descent import Descent
from mpdist.methods.working_set.sweeps import Sweeps
from mpdist.methods.working_set.tuning import Dominance


def _in_vain(sweeps, *given, run=Sweeps.run):
    return run(sweeps, *given)._replace(x=sweeps._start.x, image=np.zeros(sweeps._length))


#: What is put in the place of the parts of `Sweeps`.
FAULTS = {
    "growing momentum": {"_momentum": lambda *_: 3.0, "_is_worse": lambda *_: False},
    "overflowing momentum": {"_momentum": lambda *_: 1e8, "_is_worse": lambda *_: False},
    "wrong multipliers": {"_first_tail": lambda own, *_: np.full(len(own._dominant), 1e6)},
    "NaN multipliers": {"_first_tail": lambda own, *_: np.full(len(own._dominant), np.nan)},
    "no progress": {"run": _in_vain},
}
FORMS = {
    "float64": lambda A: A,
    "float32": lambda A: A.astype("f4"),
    "sparse": lambda A: scipy.sparse.csc_array(A * (A > 0)),
    "packed": lambda A: np.digitize(A, [-1, 1]).astype("i1"),
}


@pytest.fixture(autouse=True)
def fallbacks(monkeypatch):
    """An entry for each run of plain sweeps. Every step is checked not to raise the objective."""
    without_dense_methods(monkeypatch)
    seen, run_plain, improve = [], Sweeps.run_plain, Descent.improve

    def objective(at, x, lam):
        return at.loss.at(at.columns.times(x), None).value + lam * at._net.value(x)

    def checked(at, *given):
        start, lam = at.x, improve(at, *given)
        assert objective(at, at.x, lam) <= objective(at, start, lam) * (1 + 1e-9)
        return lam

    monkeypatch.setattr(Descent, "improve", checked)
    monkeypatch.setattr(Sweeps, "run_plain", lambda *given: seen.append(1) or run_plain(*given))
    return seen


@pytest.fixture(params=FAULTS)
def _sabotaged(request, monkeypatch, fallbacks):
    for name, part in FAULTS[request.param].items():
        monkeypatch.setattr(Sweeps, name, part)
    monkeypatch.setattr(Dominance, "KEPT", 1)  # So that small matrices get multipliers too.
    yield
    assert fallbacks


def shared_factor(m=150, n=240):
    rng = np.random.default_rng(0)
    return np.outer(rng.standard_normal(m), rng.uniform(1, 2, n)) + rng.standard_normal((m, n))


def assert_by_descent(result):
    assert (result.status, "carried on" in result.reason) == ("solved", False)


@pytest.mark.usefixtures("_sabotaged")
@pytest.mark.parametrize("form", FORMS)
def test_every_held_form(form, tmp_path):
    A = FORMS[form](shared_factor())
    b = response(A, 30, noise=0.3)[0]
    source = A
    if form == "packed":
        mpdist.ingest(A, source := tmp_path, form="packed")
    lam = 0.02 * Lasso(A, b, 1.0).lam_max()
    assert_lasso(result := solve(Lasso(source, b, lam), method="working-set"), A, b, lam)
    assert_by_descent(result)


@pytest.mark.usefixtures("_sabotaged")
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_regression_with_everything(loss):
    A, rng = shared_factor(), np.random.default_rng(1)
    b = response(A, 30, noise=0.3)[0]
    options = {"loss": loss, "l1_ratio": 0.9, "intercept": True, "standardize": True}
    options |= {"sample_weight": rng.uniform(1, 2, 150), "covariates": rng.random((150, 2))}
    data = Model(A, b if loss == "squared" else np.sign(b), 1.0, np.arange(240) // 2, None, options)
    data = data.at(0.02 * data.problem().lam_max())
    data.check(result := solve(data.problem(), method="working-set"))
    assert_by_descent(result)


@pytest.mark.usefixtures("_sabotaged")
def test_the_problems_that_search_for_lam():
    A = shared_factor()
    b, error = response(A, 30, noise=0.3)
    result = solve(BasisPursuit(A, b, delta := np.linalg.norm(error)))
    assert_certified(result, A, b, delta, 2)
    assert_by_descent(result)
    result = solve(Dantzig(A, b, delta := np.abs(error @ A).max()), eps=delta / 10)
    assert_certified(result, A.T @ A, b @ A, delta, np.inf)
    labels = np.sign(b)
    assert_by_descent(result := solve(L1SVM(A, labels, radius=8.0), method="working-set"))
    bound = np.abs((labels * result.y) @ A).max() + 8 * np.linalg.norm(result.y)
    assert bound - result.margin <= 1.001 * result.eps


@pytest.mark.usefixtures("_sabotaged")
@pytest.mark.parametrize("_sabotaged", ["overflowing momentum", "no progress"], indirect=True)
def test_complex_data():
    A = wide(matrix("complex", 100, 160))
    b, error = response(A, 30, noise=0.3)
    result = solve(BasisPursuit(A, b, delta := np.linalg.norm(error)))
    assert_certified(result, A, b, delta, 2)
    assert_by_descent(result)


@pytest.mark.servers
@pytest.mark.usefixtures("_sabotaged")
@pytest.mark.parametrize("_sabotaged", list(FAULTS)[1:], indirect=True)
def test_a_set_on_the_workers(client, monkeypatch, tmp_path):
    monkeypatch.setattr(OnDriver, "capacity", staticmethod(lambda matrix: 5))
    mpdist.ingest(A := shared_factor(), tmp_path)
    b = response(A, 30, noise=0.3)[0]
    lam = 0.1 * Lasso(A, b, 1.0).lam_max()
    with mpdist.open_matrix(tmp_path, client=client) as opened:
        assert_lasso(result := solve(Lasso(opened, b, lam), method="working-set"), A, b, lam)
    assert_by_descent(result)


@pytest.mark.parametrize("ratio", [0.5, 0.05, 0.0])
def test_a_ridge_on_shared_factors_needs_no_fallback(ratio, fallbacks):
    """Here momentum makes multipliers that ignore the ridge diverge, by a little in each sweep."""
    rng = np.random.default_rng(0)
    A = seeded_paths.factors(rng, 600, 600)
    b = A[:, :100] @ rng.standard_normal(100) + 10 * rng.standard_normal(600)
    data = Model(A, b, options={"l1_ratio": ratio, "intercept": True, "standardize": True})
    lams = 600 * np.geomspace(1, 0.3, 6)
    for lam, result in zip(lams, mpdist.sweep(data.problem(), lams), strict=True):
        data.at(lam).check(result, 1e-6)
        assert_by_descent(result)
    assert not fallbacks


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(2 * list(seeded_paths.SHAPES))))
def test_seeded_paths(seed, shape):
    A = seeded_paths.matrix(shape, seed, shrink=10)
    data, lams = seeded_paths.path(A.astype(float), seed, 4)
    assert set(seeded_paths.solved(data, lams, A)[1]) == {("working-set", "solved", None)}
