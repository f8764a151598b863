"""The solvers whose cost is linear in the held columns, with no dense method to fall back on."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from crowded import assert_lasso, matrix, response, wide, without_dense_methods
from hypothesis import given
from hypothesis import strategies as st
from raw_data import SHAPES
from raw_problems import PROBLEMS, Data
from raw_truth import faults, truth
from truth import FITS, assert_certified, optimum

import mpdist
from mpdist import L1SVM, BasisPursuit, Dantzig, GroupL2, Lasso, solve
from mpdist.functions.elastic_net import ElasticNet
from mpdist.functions.l1 import L1Norm
from mpdist.functions.logistic import LogisticLoss
from mpdist.functions.squared_hinge import SquaredHingeLoss
from mpdist.matrix.held.local import DenseColumns
from mpdist.matrix.meter import Meter
from mpdist.methods.working_set import dominant_directions, sweeps
from mpdist.methods.working_set.descent import Descent, Loss
from mpdist.methods.working_set.effort import Effort

REAL = ["float32", "neighbours", "means", "factors", "genotypes", "counts", "sparse"]


@pytest.fixture(autouse=True)
def _only_iterations(monkeypatch):
    without_dense_methods(monkeypatch)


@pytest.fixture
def swept(monkeypatch):
    """An entry for each sweep."""
    seen, real = [], sweeps.Sweeps._swept
    monkeypatch.setattr(sweeps.Sweeps, "_swept", lambda *given: seen.append(1) or real(*given))
    return seen


def assert_quick(result, passes):
    assert (result.method, "carried on" in result.reason) == ("working-set", False)
    assert result.passes <= passes


def columns_of(A):
    return DenseColumns.of(
        np.ascontiguousarray(A.T), np.arange(A.shape[1]), np.ones(A.shape[1]), False, len(A)
    )


@pytest.mark.parametrize("kind", [*REAL, "complex"])
def test_a_crowded_signal_takes_a_handful_of_passes(kind, swept):
    A = matrix(kind, 900, 2400)
    b, error = response(A, 120)
    result = solve(BasisPursuit(A, b, delta := np.linalg.norm(error)))
    assert_certified(result, wide(A), b, delta, 2)
    assert_quick(result, 10)
    assert len(swept) < 1000


@pytest.mark.parametrize("kind", REAL)
@pytest.mark.parametrize("grouped", [False, True])
def test_a_path_to_hundreds_of_nonzeros(kind, grouped):
    A, groups = matrix(kind, 900, 2400), np.arange(2400) % 800 if grouped else None
    b, options = response(A, 150, noise=0.3)[0] + 7, {"intercept": True, "standardize": True}
    problem = Lasso(A, b, 1.0, norm=GroupL2(groups) if grouped else None, **options)
    lams = problem.lam_max() * np.geomspace(1, 0.001 if kind == "factors" else 0.03, 20)
    results = mpdist.sweep(problem, lams)
    for lam, result in list(zip(lams, results, strict=True))[1::3]:
        assert_lasso(result, A, b, lam, groups=groups, **options)
    assert np.count_nonzero(results[-1].x) > 150
    assert_quick(results[-1], 12)


@pytest.mark.parametrize("kind", ["float32", "neighbours"])
def test_little_room_beyond_the_answer_costs_a_few_passes(kind):
    A = matrix(kind, 900, 2400)
    b, error = response(A, 120)
    problem = BasisPursuit(A, b, delta := np.linalg.norm(error))
    room = int(1.4 * np.count_nonzero(solve(problem).x))
    result = solve(problem, method=mpdist.WorkingSet(max_columns=room))
    assert_certified(result, wide(A), b, delta, 2)
    assert_quick(result, 20)


def test_a_group_with_a_zero_column_can_leave_and_come_back():
    A, groups = matrix("neighbours", 300, 1600), np.arange(1600) // 4
    b = response(A, 60)[0]
    A[:, ::4] = 0
    problem = Lasso(A, b, 60.0, norm=GroupL2(groups))
    room = int(1.3 * np.count_nonzero(solve(problem).x))
    result = solve(problem, method=mpdist.WorkingSet(max_columns=room))
    assert_lasso(result, A, b, 60.0, groups=groups)
    assert_quick(result, 25)


@pytest.mark.parametrize("kind", ["means", "factors"])
def test_what_the_columns_share_does_not_slow_descent(kind, swept):
    """Without multipliers, each takes many thousands of sweeps."""
    A = matrix(kind, 900, 1200)
    b = response(A, 150, noise=0.05)[0]
    result = solve(Lasso(A, b, lam := 0.002 * 900 * b.std() * (1 if kind == "means" else 0.2)))
    assert_lasso(result, A, b, lam)
    assert np.count_nonzero(result.x) > 100
    assert len(swept) < 700


@pytest.mark.parametrize(("kind", "count"), [("float32", 0), ("means", 1), ("factors", 5)])
def test_the_dominant_directions_are_the_leading_singular_vectors(kind, count):
    A = matrix(kind, 500, 900)
    found = dominant_directions.shared(columns_of(A)).dominant
    leading = np.linalg.svd(A / np.linalg.norm(A, axis=0), full_matrices=False)[0][:, :count]
    assert len(found) == count
    np.testing.assert_allclose(np.linalg.norm(found @ leading, axis=1), 1, atol=1e-2)


@pytest.mark.parametrize("kind", ["float32", "sparse", "complex"])
def test_a_crowded_uniform_fit(kind):
    A = matrix(kind, 600, 1500)
    b, error = response(A, 60)
    result = solve(BasisPursuit(A, b, delta := np.abs(error).max(), np.inf), eps=delta / 10)
    assert_certified(result, wide(A), b, delta, np.inf)
    assert_quick(result, 12)


@pytest.mark.parametrize("kind", ["float32", "sparse"])
def test_a_crowded_dantzig_selector(kind):
    A = matrix(kind, 600, 1500)
    (b, error), B = response(A, 60), wide(A)
    result = solve(Dantzig(A, b, delta := np.abs(error @ B).max()), eps=delta / 10)
    assert_certified(result, B.T @ B, b @ B, delta, np.inf)
    assert_quick(result, 12)


@pytest.mark.parametrize("kind", ["float32", "genotypes", "sparse", "means"])
def test_a_crowded_support_vector_machine(kind):
    A = matrix(kind, 900, 2400)
    B, b = wide(A), response(A, 150)[0]
    labels, radius = np.sign(b - np.median(b)), 0.5 * B.std(axis=0).mean()
    result = solve(L1SVM(A, labels, radius=radius))
    slack = np.maximum(result.margin - labels * (B @ result.x + result.bias), 0)
    bound = np.abs((labels * result.y) @ B).max() + radius * np.linalg.norm(result.y)
    assert (np.abs(result.x).sum() <= 1, np.linalg.norm(slack) <= radius * (1 + 1e-9)) == (
        True,
        True,
    )
    assert (result.y.min(), result.y[labels > 0].sum(), result.y.sum()) == pytest.approx(
        (0, 0.5, 1)
    )
    assert bound - result.margin <= 1.001 * result.eps
    assert np.count_nonzero(result.x) > 150
    assert_quick(result, 12)


@given(
    seed=st.integers(0, 10**6),
    m=st.integers(1, 30),
    n=st.integers(1, 60),
    p=st.sampled_from(FITS),
    nonnegative=st.booleans(),
)
def test_small_random_problems(seed, m, n, p, nonnegative):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    b = A[:, :5] @ rng.uniform(1, 2, min(n, 5))
    delta, options = 0.1 * np.linalg.norm(b, p), {"nonnegative": nonnegative}
    result = solve(BasisPursuit(A, b, delta, p, **options), method="working-set")
    assert_certified(result, A, b, delta, p, **options)
    assert result.objective == pytest.approx(optimum(A, b, delta, p, **options), rel=1e-3)


@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_float32_columns_of_any_size(size):
    A = matrix("float32", 300, 500) * np.float32(size)
    b = response(A, 30)[0]
    result = solve(Lasso(A, b, lam := 10 * size))
    assert_lasso(result, A, b, lam)
    assert_quick(result, 8)


def test_float32_sweeps_reach_the_accuracy_of_float64():
    A = matrix("float32", 300, 500)
    b = response(A, 30)[0]
    result = solve(Lasso(A, b, 10.0), eps=1e-12 * (b @ b))
    assert_lasso(result, A, b, 10.0)
    assert_quick(result, 8)


def test_an_exact_fit_has_no_spurious_entries():
    A = matrix("float32", 600, 1500)
    result = solve(BasisPursuit(A, response(A, 150, noise=0)[0]))
    assert (result.status, np.count_nonzero(result.x)) == ("solved", 150)


def test_an_exact_fit_does_not_settle_for_the_neighbours_of_its_columns(swept):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1500, 8000))
    for j in range(1, 8000):
        A[:, j] = 0.99 * A[:, j - 1] + 0.141 * A[:, j]
    b = A[:, rng.choice(8000, 40, replace=False)] @ rng.standard_normal(40)
    assert_certified(result := solve(BasisPursuit(A, b)), A, b, 0, 2)
    assert_quick(result, 14)
    assert len(swept) < 1000


@pytest.mark.parametrize("kind", ["lasso", "pursuit", "dantzig"])
def test_a_start_that_fits_b_exactly(kind):
    A, b = np.eye(300), np.arange(1.0, 301)
    problems = {"lasso": Lasso, "pursuit": BasisPursuit, "dantzig": Dantzig}
    cold = solve(problem := problems[kind](A, b, 0.5))
    warm = solve(problem, start=dataclasses.replace(cold, x=b))
    assert (warm.status, warm.objective) == ("solved", pytest.approx(cold.objective, rel=1e-3))
    assert_quick(warm, 6)


def test_a_start_from_least_squares():
    A = matrix("float32", 900, 200).astype(float)
    b, error = response(A, 60)
    cold = solve(problem := BasisPursuit(A, b, delta := 2 * np.linalg.norm(error)))
    warm = solve(problem, start=dataclasses.replace(cold, x=np.linalg.lstsq(A, b)[0]))
    assert_certified(warm, A, b, delta, 2)
    assert_quick(warm, 3)


def test_descent_proves_infeasibility():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((900, 200)) * np.logspace(-1, 1, 200), rng.standard_normal(900)
    least = np.linalg.norm(A @ np.linalg.lstsq(A, b)[0] - b)
    with pytest.warns(mpdist.NotSolvedWarning, match="raise delta"):
        result = solve(BasisPursuit(A, b, least / 2))
    assert result.least_delta == pytest.approx(least)
    assert_quick(result, 12)


@pytest.mark.sweep
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["lasso", "lasso-standardized", "lasso-group", "svm"])
def test_raw_data(name, shape):
    posed = PROBLEMS[name](data := Data(shape, 0))
    result = solve(posed.problem, method="working-set")
    assert result.status == "solved"
    assert faults(posed, result, truth(posed, data)) == []


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    ("loss", "model"),
    [
        (LogisticLoss, lambda margins: cp.sum(cp.logistic(-margins))),
        (SquaredHingeLoss, lambda margins: cp.sum_squares(cp.pos(1 - margins)) / 2),
    ],
)
def test_descent_takes_any_smooth_loss(loss, model, intercept):
    A = matrix("neighbours", 200, 60)
    labels = np.sign(response(A, 12, noise=1)[0] + 1)
    function = Loss.of(loss(labels), np.zeros(200), intercept=intercept)
    at = Descent(columns_of(A), ElasticNet(L1Norm(60)), function, np.zeros(60))
    for _ in range(20):
        at.improve(2.0, 1e-8, Effort(Meter(1), np.inf))
    x, c = cp.Variable(60), cp.Variable()
    objective = model(cp.multiply(labels, A @ x + intercept * c)) + 2 * cp.norm1(x)
    least = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    assert (at.objective(2.0), at.gap(2.0)) == pytest.approx((least, 0), abs=1e-5)


@given(seed=st.integers(0, 10**6), step=st.sampled_from([0.01, 1.0, 50.0]))
def test_the_squared_hinge_meets_fenchels_equality(seed, step):
    rng = np.random.default_rng(seed)
    loss, v = SquaredHingeLoss(rng.choice([-1.0, 1.0], 9)), 3 * rng.standard_normal(9)
    z = loss.prox(v, step)
    np.testing.assert_allclose(z + step * (y := loss.gradient(z)), v, atol=1e-12)
    assert (loss.fenchel_gap(z, y), loss.dual_scale(y)) == pytest.approx((0, 0), abs=1e-12)


@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
@pytest.mark.parametrize("p", FITS)
def test_a_checkpoint_is_small_and_resumes_to_the_same_bits(p, tmp_path):
    A = matrix("float32", 900, 2400)
    b, error = response(A, 120)
    problem = BasisPursuit(A, b, delta := np.linalg.norm(error, p), p)
    whole = solve(problem, eps=delta / 10)
    solve(
        problem, eps=delta / 10, out=tmp_path, callback=lambda now: now.stages == whole.stages - 1
    )
    assert max(file.stat().st_size for file in tmp_path.glob("checkpoints/*")) < 8 * 8 * sum(
        A.shape
    )
    np.testing.assert_array_equal(mpdist.resume(tmp_path, problem=problem).x, whole.x)
