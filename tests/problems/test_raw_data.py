"""Default answers on data as people bring it. `benchmarks/against_cvxpy.py` runs every combination."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg
from numpy.linalg import norm
from raw_data import SHAPES, pixels
from raw_problems import PROBLEMS, Data
from raw_truth import faults, truth

import mpdist
from mpdist import BasisPursuit, Composite, MatrixCompletion, solve, terms

SUM_METHODS = ["auto", "comp", "papc"]
#: Two shapes for each problem, and each shape as often as the others.
SLICE = [
    (name, list(SHAPES)[(index + 5 * seed) % len(SHAPES)], seed)
    for index, name in enumerate(PROBLEMS)
    for seed in (0, 1)
]


@pytest.mark.filterwarnings("ignore:infeasible")
@pytest.mark.parametrize(("name", "shape", "seed"), SLICE)
@pytest.mark.sweep
def test_a_default_answer_is_that_of_cvxpy(name, shape, seed):
    posed = PROBLEMS[name](data := Data(shape, seed))
    result = solve(posed.problem, max_passes=50_000)
    assert result.status in ("solved", "infeasible")
    assert faults(posed, result, truth(posed, data)) == []


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("method", ["auto", "dmp"])
def test_large_means_do_not_widen_delta(rng, method):
    A = rng.standard_normal((80, 20)) + 3000
    b = A[:, :4].sum(axis=1) + 0.2 * rng.standard_normal(80)
    least = norm(A @ np.linalg.lstsq(A, b)[0] - b)
    with pytest.warns(mpdist.NotSolvedWarning):
        result = solve(BasisPursuit(A, b, least / 2), method=method, max_passes=1000)
    assert result.status == "infeasible" or method == "dmp"
    assert result.eps <= 1e-4 * (100 * (least / 2))


def test_working_sets_raise_their_penalty_on_image_patches(rng):
    for _ in range(10):
        A = pixels(rng)
        clean = A[:, rng.choice(A.shape[1], 6)] @ rng.standard_normal(6) / 70
        noise = 0.05 * clean.std() * rng.standard_normal(len(A))
        delta = (0.3 if len(A) < A.shape[1] else 1) * norm(noise)
        result = solve(BasisPursuit(A, clean + noise, delta), method="working-set")
        assert (result.status, "carried on" in result.reason) == ("solved", False)


@pytest.mark.parametrize("method", SUM_METHODS)
@pytest.mark.parametrize("rows", [20, 100])
def test_nonnegative_least_squares_is_proved(rng, method, rows):
    A = rng.standard_normal((rows, 5)) * [1e3, 1e3, 1e3, 1e-3, 1e-3]
    b = A @ (np.array([1, 2, -1, 1, 2]) / A.std(axis=0)) + 0.05 * rng.standard_normal(rows)
    least = scipy.optimize.nnls(A, b)[1] ** 2 / 2
    result = solve(Composite([terms.Squared(A, -b), terms.Box(0)]), method=method)
    assert result.lower_bound <= least * (1 + 1e-9)
    assert result.objective == pytest.approx(least, rel=1e-4)
    y = result.y[:rows]
    assert (y @ A / norm(A, axis=0)).min() >= -1e-10 * norm(y)
    assert -b @ y - y @ y / 2 >= result.lower_bound * (1 - 1e-9)


@pytest.mark.parametrize("method", SUM_METHODS)
@pytest.mark.parametrize(("box", "total"), [(terms.Box(0), -1.0), (terms.Box(0, 0.05), 1.0)])
def test_weights_that_cannot_have_their_sum_are_infeasible(rng, method, box, total):
    A = 1000 * rng.standard_normal((30, 10))
    fit, tie = terms.Squared(A, -A.mean(axis=1)), terms.Ball(0, np.ones((1, 10)), [-total])
    with pytest.warns(mpdist.NotSolvedWarning):
        assert solve(Composite([fit, box, tie]), method=method).status == "infeasible"


@pytest.mark.parametrize("method", SUM_METHODS)
def test_the_test_without_a_bound_does_not_mind_the_units_of_columns(rng, method):
    A = rng.standard_normal((18, 5)) * [1e3, 1e3, 1e3, 1e-3, 1e-3]
    b = A @ (rng.uniform(1, 2, 5) / A.std(axis=0)) + 0.05 * rng.standard_normal(18)
    own = terms.Custom(lambda z: 0.0, prox=lambda v, step: np.maximum(v, 0))
    with warnings.catch_warnings(action="ignore", category=mpdist.NotSolvedWarning):
        result = solve(Composite([terms.Squared(A, -b), own]), method=method, max_passes=1000)
    least = scipy.optimize.nnls(A, b)[1] ** 2 / 2
    right = result.objective == pytest.approx(least, rel=1e-3)
    assert (result.status == "solved") == right == ("nothing was proved" in repr(result))
    assert right or method != "auto"
    assert result.lower_bound is None


@pytest.mark.parametrize("method", SUM_METHODS)
def test_penalties_leave_exact_zeros_and_the_true_rank(rng, method):
    A = rng.standard_normal((60, 120))
    b = A[:, :4] @ [2, -1, 1, 3] + 0.1 * rng.standard_normal(60)
    sparse = solve(Composite([terms.L2(A, -b), terms.L1(weight=3.5)]), method=method)
    assert np.flatnonzero(sparse.x).tolist() == [0, 1, 2, 3]
    M = np.outer(*rng.standard_normal((2, 8))) + 0.05 * rng.standard_normal((8, 8))
    low = solve(Composite([terms.Squared(c=-M.ravel()), terms.Nuclear((8, 8))]), method=method)
    assert np.linalg.matrix_rank(low.x.reshape(8, 8)) == 1


def test_a_lasso_on_nearly_parallel_columns_has_exact_zeros(rng):
    A = rng.standard_normal((600, 100)) + 10 ** rng.uniform(1, 3.5, 100)
    b = A[:, :5] @ [1, 2, 3, -1, 2] + 0.3 * rng.standard_normal(600)
    result = solve(mpdist.Lasso(A, b, 3000.0))
    exact = solve(mpdist.Lasso(A, b, 3000.0), method="ssnal", eps=1e-9 * result.objective)
    assert np.count_nonzero(result.x) <= np.count_nonzero(exact.x) + 1


@pytest.mark.parametrize("name", ["pursuit", "pursuit-group", "lasso", "penalized", "square-root"])
def test_an_operator_gets_as_few_nonzeros_as_an_array(name):
    data = Data("heavy_tails", 1)
    data.source = scipy.sparse.linalg.aslinearoperator(data.A)
    posed = PROBLEMS[name](data)
    result = solve(posed.problem)
    assert (result.status, faults(posed, result, truth(posed, data))) == ("solved", [])


@pytest.mark.parametrize(("method", "l1"), [("auto", 0), ("comp", 0.1), ("semi-mp", 0)])
def test_completion_pays_nothing_for_empty_rows_and_columns(rng, method, l1):
    planted = 3 + rng.standard_normal((20, 2)) @ rng.standard_normal((2, 18))
    rows, cols = np.nonzero(rng.random(planted.shape) < 0.6)
    row_ids, col_ids = np.arange(20) * 3, np.sort(rng.choice(2000, 18, replace=False))
    options = {"values": planted[rows, cols], "nuclear": 1, "l1": l1}
    compact = solve(MatrixCompletion((20, 18), rows, cols, **options), method=method)
    problem = MatrixCompletion((60, 2000), row_ids[rows], col_ids[cols], **options)
    raw = solve(problem, method=method)
    assert (raw.passes, raw.objective) == (compact.passes, pytest.approx(compact.objective))
    whole = np.zeros((60, 2000))
    whole[np.ix_(row_ids, col_ids)] = compact.x
    np.testing.assert_allclose(np.asarray(raw.x), whole, atol=1e-9)
    if method != "semi-mp":
        total = raw.y[len(rows) :].reshape(-1, 60, 2000).sum(axis=0)
        total[row_ids[rows], col_ids[cols]] += raw.y[: len(rows)]
        assert np.abs(total).max() < 1e-9
    assert solve(problem, method=method, start=raw).passes <= raw.passes


def test_completion_with_ids_in_the_millions_gives_factors():
    ids = [0, 0, 9_000_000], [5, 7_000_000, 5]
    result = solve(MatrixCompletion((10**7, 10**7), *ids, [4, 2, 2], nuclear=0.01), eps=1e-6)
    assert result.x.predict([9_000_000, 1], [7_000_000, 5]) == pytest.approx([1, 0], abs=0.05)


def test_the_default_eps_of_a_completion_too_large_to_hold_forms_nothing_whole():
    side = np.arange(300_000)
    problem = MatrixCompletion((len(side),) * 2, side, side, np.full(len(side), 2.0), nuclear=1)
    with pytest.warns(mpdist.NotSolvedWarning):
        result = solve(problem, max_passes=1)
    assert result.eps == pytest.approx(1e-4 * 2 * len(side))
