"""The methods for total variation without a matrix, and for completion with the squared loss."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpdist
from mpdist import Composite, InputError, MatrixCompletion, NotSolvedWarning, solve, terms
from mpdist.experiments import composite_instances as instances
from mpdist.matrix.observed import Observed
from mpdist.problems.problem import reopened

RNG = np.random.default_rng(0)
SHAPE = 6, 7
B = (np.outer(np.arange(6) > 2, np.arange(7) > 1) + 0.2 * RNG.standard_normal(SHAPE)).ravel()


def tv(x):
    X = cp.reshape(x, SHAPE, order="C")
    return cp.sum(cp.abs(X[1:] - X[:-1])) + cp.sum(cp.abs(X[:, 1:] - X[:, :-1]))


FITS = {
    "squared": ([terms.Squared(c=-B)], lambda x: [cp.sum_squares(x - B) / 2]),
    "absolute": ([terms.Absolute(c=-B)], lambda x: [cp.norm1(x - B)]),
    "ball": ([terms.Ball(1.0, c=-B)], lambda x: [0, cp.norm(x - B) <= 1]),
    "boxed and sparse": (
        [terms.L2(c=-B, weight=3), terms.L1(weight=0.1), terms.Box(0, 0.8)],
        lambda x: [3 * cp.norm(x - B) + 0.1 * cp.norm1(x), x >= 0, x <= 0.8],
    ),
    "low rank": (
        [terms.Squared(c=-B), terms.Nuclear(SHAPE, weight=0.5)],
        lambda x: [cp.sum_squares(x - B) / 2 + 0.5 * cp.normNuc(cp.reshape(x, SHAPE, order="C"))],
    ),
}


@pytest.mark.parametrize("weight", [0.01, 0.4, 30])
@pytest.mark.parametrize("fit", FITS)
def test_admm_agrees_with_cvxpy(fit, weight):
    ours, theirs = FITS[fit]
    result = solve(Composite([*ours, terms.TotalVariation(SHAPE, weight=weight)]), method="admm")
    value, *constraints = theirs(x := cp.Variable(B.size))
    least = cp.Problem(cp.Minimize(value + weight * tv(x)), constraints).solve(solver="CLARABEL")
    assert result.objective == pytest.approx(least, rel=2e-4)
    assert result.lower_bound <= least * (1 + 1e-7)
    assert result.calls <= 1500


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_auto_decomposes_an_image_by_admm_in_any_units(scale):
    image = instances.image((24, 24), 0).image
    weights = {"nuclear": 0.1, "l1": 0.02, "tv": 0.02}
    result = solve(mpdist.ImageDecomposition(scale * image, **weights))
    slow = solve(mpdist.ImageDecomposition(image, **weights), method="papc")
    assert (result.method, "carried on" in result.reason) == ("admm", False)
    assert result.objective / scale == pytest.approx(slow.objective, rel=2e-4)
    assert result.calls < slow.calls / 2


@pytest.mark.parametrize(
    "others",
    [
        [terms.Squared(np.eye(42), -B), terms.TotalVariation(SHAPE)],
        [terms.Squared(c=-B), terms.L1()],
        [terms.Squared(c=-B), terms.TotalVariation(21, on=slice(0, 21))],
        [terms.Squared(c=-B), terms.TotalVariation(SHAPE), terms.TotalVariation(42)],
    ],
)
def test_admm_refuses_what_cosines_do_not_solve(others):
    with pytest.raises(InputError, match=r"admm does not fit .* needs total variation"):
        solve(Composite(others), method="admm")


def assert_proved(problem, result):
    Y, X, y = np.zeros(problem.shape), np.asarray(result.x), result.y
    np.add.at(Y, (problem.rows, problem.cols), y)
    misfit = X[problem.rows, problem.cols] - problem.values
    value = misfit @ misfit / 2 + problem.nuclear * np.linalg.norm(X, "nuc")
    assert np.linalg.norm(Y, 2) <= problem.nuclear * (1 + 1e-9)
    assert result.objective == pytest.approx(value, rel=1e-9)
    assert value - (-problem.values @ y - y @ y / 2) <= result.eps * (1 + 1e-6) + 1e-12


@given(
    st.integers(1, 9),
    st.integers(1, 9),
    st.integers(1, 60),
    st.floats(-1.5, 1.5),
    st.integers(0, 99),
)
def test_als_proves_its_answer_with_repeated_cells_and_empty_lines(m, n, count, size, seed):
    rng = np.random.default_rng(seed)
    cells = rng.integers(0, m, count), rng.integers(0, n, count)
    problem = MatrixCompletion((m, n), *cells, rng.integers(0, 6, count), nuclear=10**size)
    assert_proved(problem, solve(problem, method="als", max_passes=10_000))


@pytest.mark.parametrize("method", ["als", "semi-mp"])
@pytest.mark.parametrize("nuclear", [0.041, 0.3, 0.7, 1.1])
def test_an_exact_answer_is_not_lost_to_rounding(method, nuclear):
    problem = MatrixCompletion((3, 2), [1], [0], [3], nuclear=nuclear)
    result = solve(problem, method=method, eps=1e-12, max_passes=5000)
    assert result.objective == pytest.approx(3 * nuclear - nuclear**2 / 2)


@pytest.mark.parametrize("on_workers", [False, True])
def test_auto_completes_a_large_matrix_by_als_in_a_few_sweeps(on_workers, client):
    problem, planted = instances.ratings((300, 400), 24000, 3, seed=0)
    result = solve(reopened(problem, client=client if on_workers else None))
    assert (result.method, result.x.rank) == ("als", 3)
    assert result.calls <= 12
    assert np.std(np.asarray(result.x) - np.asarray(planted)) < 0.15
    assert_proved(problem, result)


@pytest.fixture(scope="module")
def ratings():
    """From 1 to 5, with a few films that have most of them."""
    rng, shares = np.random.default_rng(0), 1 / np.arange(5, 125)
    rows, cols = rng.integers(0, 200, 4000), rng.choice(120, 4000, p=shares / shares.sum())
    tastes = (rng.standard_normal((200, 6))[rows] * rng.standard_normal((120, 6))[cols]).sum(axis=1)
    values = np.clip(np.round(3.5 + 0.4 * tastes), 1, 5)
    return MatrixCompletion((200, 120), rows, cols, values, nuclear=6)


def test_als_finds_the_rank_of_skewed_ratings_and_gains_by_a_warm_start(ratings):
    result = solve(ratings, method="als")
    assert_proved(ratings, result)
    assert abs(result.x.rank - solve(ratings, method="semi-mp").x.rank) <= 1
    assert solve(ratings, method="als", start=result).calls <= result.calls / 4


@pytest.mark.parametrize("kind", ["diagonal", "scattered"])
def test_als_descends_where_most_lines_have_a_cell_or_two(kind):
    rng, d = np.random.default_rng(0), np.arange(40)
    cells = np.divmod(rng.choice(3600, 90, replace=False), 60), rng.integers(1, 6, 90)
    (rows, cols), values = ((d, d), 1.0 + d) if kind == "diagonal" else cells
    problem = MatrixCompletion((60, 60), rows, cols, values, nuclear=0.5)
    assert_proved(problem, solve(problem, method="als", max_passes=10_000))


def test_als_proves_a_tight_eps_and_may_use_all_of_max_rank(ratings):
    result = solve(ratings, method="als", eps=1e-7, max_passes=30_000)
    assert solve(ratings, method=mpdist.ALS(max_rank=result.x.rank)).status == "solved"


def test_als_says_when_the_rank_is_too_low(ratings):
    with pytest.warns(NotSolvedWarning, match="rank is above 2"):
        result = solve(ratings, method=mpdist.ALS(max_rank=2))
    assert (result.x.rank, result.lower_bound > 0) == (2, True)


def test_als_carries_on_when_it_is_resumed_with_room_for_the_rank(ratings, tmp_path, monkeypatch):
    problem = MatrixCompletion(ratings.shape, ratings.rows, ratings.cols, ratings.values, nuclear=4)
    with monkeypatch.context() as little:
        little.setattr("mpdist.execution.budget.default_memory", lambda: 1)
        with pytest.warns(NotSolvedWarning, match="rank is above 8"):
            solve(problem, method="als", out=tmp_path)
    assert_proved(problem, solve(problem, method="als", out=tmp_path, resume=True))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("sizes", "offset"), [([1, 1], 0), ([30, 1, 0.1], 0), ([1], 100)])
def test_als_keeps_the_rank_low_under_a_tiny_weight(sizes, offset, seed):
    rng = np.random.default_rng(seed)
    left, right = rng.standard_normal((2, 300, len(sizes)))
    planted, cells = left * sizes @ right.T + offset, np.nonzero(rng.random((300, 300)) < 0.15)
    problem = MatrixCompletion((300, 300), *cells, planted[cells], nuclear=1e-4)
    result = solve(problem, max_passes=2000)
    assert (result.method, result.x.rank) == ("als", len(sizes) + bool(offset))
    np.testing.assert_allclose(np.asarray(result.x), planted, atol=1e-3)
    assert_proved(problem, result)


def test_als_refuses_other_losses():
    with pytest.raises(InputError, match=r"als does not fit .* squared loss"):
        solve(MatrixCompletion((2, 2), [0], [1], [3], nuclear=1, loss="absolute"), method="als")


@pytest.mark.parametrize("method", ["admm", "als"])
def test_a_resumed_run_is_the_run(method, ratings, tmp_path):
    denoising = Composite([terms.Absolute(c=-B), terms.TotalVariation(SHAPE, weight=0.4)])
    problem = ratings if method == "als" else denoising
    whole = solve(problem, method=method)
    with pytest.warns(NotSolvedWarning):
        solve(
            problem, method=method, out=tmp_path, callback=lambda now: now.calls > whole.calls / 2
        )
    resumed = solve(problem, method=method, out=tmp_path, resume=True)
    assert resumed.calls == whole.calls
    np.testing.assert_allclose(np.asarray(resumed.x), np.asarray(whole.x), atol=1e-8)


@given(
    st.integers(1, 6), st.integers(1, 6), st.integers(1, 30), st.integers(1, 4), st.integers(0, 99)
)
def test_the_regressions_of_rows_and_of_columns(m, n, count, rank, seed):
    rng = np.random.default_rng(seed)
    rows, cols, values = rng.integers(0, m, count), rng.integers(0, n, count), rng.random(count)
    cells = Observed((m, n), rows, cols, None)
    np.testing.assert_array_equal(cells.order, np.lexsort((cols, rows)))
    flipped, left = cells.transposed(), rng.standard_normal((m, rank))
    found = flipped.fitted(values[cells.order][flipped.order], np.ones((n, rank)), left, 0.5)
    for j, own in enumerate(found):
        design = left[rows[cols == j]]
        exact = np.linalg.solve(design.T @ design + 0.5 * np.eye(rank), values[cols == j] @ design)
        np.testing.assert_allclose(own, exact, atol=1e-8)
