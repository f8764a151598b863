"""PDHG, and the alternating steps of DMP."""

import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator
from truth import assert_certified, optimum, sparse_instance

import mpdist
from mpdist import DMP, BasisPursuit, NotSolvedWarning, solve
from mpdist.experiments.instances import DELTA, EPS, planted
from mpdist.methods.pursuit.repair import fitting_multiple


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def picture(side):
    """A third of the pixels of an image whose cosine coefficients decay, as a matrix."""
    rng, size = np.random.default_rng(0), side * side
    basis = scipy.fft.idctn(np.eye(size).reshape(size, side, side), axes=(1, 2), norm="ortho")
    A = basis.reshape(size, size).T[rng.choice(size, size // 3, replace=False)]
    x = rng.laplace(size=(side, side)) / (1 + np.hypot(*np.mgrid[:side, :side])) ** 1.3
    return A, A @ x.ravel()


def solved_by_products(A, b, delta, **options):
    """The result, and the products that it took."""
    used = []
    forward, backward = (lambda v, M=M: used.append(1) or M @ v for M in (A, A.conj().T))
    operator = LinearOperator(A.shape, forward, backward, dtype=A.dtype)
    result = solve(BasisPursuit(operator, b, delta), **options)
    assert_certified(result, A, b, delta, 2)
    return result, len(used)


def test_an_operator_with_a_dense_answer_takes_few_products(monkeypatch):
    A, b = picture(48)
    delta = 0.01 * np.linalg.norm(b)
    result, products = solved_by_products(A, b, delta, eps=delta / 10)
    assert (result.method, "carried on" in result.reason) == ("pdhg", False)
    assert products <= 300
    monkeypatch.setattr("mpdist.methods.pursuit.repair._FEW", 0)
    assert solved_by_products(A, b, delta, eps=delta / 10)[1] > products


KINDS = {
    "plain": lambda A, rng: A,
    "columns": lambda A, rng: A * 10 ** rng.uniform(-1, 1, A.shape[1]),
    "rows": lambda A, rng: A * 10 ** rng.uniform(-1, 1, (len(A), 1)),
    "means": lambda A, rng: A + 20,
    "correlated": lambda A, rng: A + np.roll(A, 1, 1) + np.roll(A, 2, 1),
    "complex": lambda A, rng: A + 1j * rng.standard_normal(A.shape),
    "uneven complex": lambda A, rng: (A + 1j * A[::-1]) * 10 ** rng.uniform(-1, 1, (len(A), 1)),
    "tiny": lambda A, rng: 1e-9 * A,
    "huge": lambda A, rng: 1e9 * A,
}


@pytest.mark.parametrize("share", [0, 0.01, 0.9])
@pytest.mark.parametrize("kind", KINDS)
def test_pdhg_reaches_the_optimum_on_raw_data(kind, share, rng):
    A = KINDS[kind](rng.standard_normal((50, 120)), rng)
    b = A[:, ::20] @ rng.standard_normal(6)
    delta, size = share * np.linalg.norm(b), np.abs(A).mean()
    result, products = solved_by_products(A, b, delta, method="pdhg")
    least = optimum(A / size, b / size, delta / size, 2)
    assert (1 - 2e-3) * least <= result.objective <= (1 + 1e-6) * least
    assert products <= 3000


@given(st.integers(1, 8), st.integers(1, 12), st.integers(0, 1000), st.booleans())
def test_pdhg_is_right_at_any_small_shape(m, n, seed, nonnegative):
    A, _, delta = sparse_instance(m, n, 2, seed)
    b = A @ np.random.default_rng(seed).random(n) + 0.5 * delta / m**0.5
    result = solve(BasisPursuit(A, b, delta, nonnegative=nonnegative), method="pdhg", eps=0.01)
    if np.linalg.norm(b) > delta:
        assert_certified(result, A, b, delta, 2, nonnegative=nonnegative)
        assert result.lower_bound <= optimum(A, b, delta, 2, None, nonnegative) + 1e-6


@pytest.mark.parametrize("nonnegative", [False, True])
def test_pdhg_proves_that_nothing_fits(nonnegative, rng):
    A, b = rng.standard_normal((60, 20)), rng.standard_normal(60)
    with pytest.warns(NotSolvedWarning):
        result = solve(
            BasisPursuit(A, b, 0.1, nonnegative=nonnegative), method="pdhg", max_passes=2000
        )
    assert result.status == "infeasible"
    prices = result.y @ A if nonnegative else np.abs(result.y @ A)
    assert prices.max() <= 1e-8 * (b @ result.y - 0.1 * np.linalg.norm(result.y))


def test_pdhg_gains_by_a_warm_start():
    A, b, delta = sparse_instance(60, 150, 2, nonzeros=15)
    first, cold = solved_by_products(A, b, delta, method="pdhg")
    assert solved_by_products(A, b, 0.98 * delta, method="pdhg", start=first)[1] < cold


@pytest.mark.parametrize("method", ["pdhg", "dmp"])
def test_a_start_that_fits_exactly_does_no_harm(method, rng):
    A = rng.standard_normal((15, 40))
    b = A[:, :6] @ rng.standard_normal(6)
    start, problem = solve(BasisPursuit(A, b), eps=1e-11), BasisPursuit(A, b, 0.5, nonnegative=True)
    cold = solve(problem, method=method)
    warm = solve(problem, method=method, start=start, max_passes=2 * cold.passes)
    assert warm.objective == pytest.approx(cold.objective, rel=2e-3)


@pytest.mark.parametrize("method", ["pdhg", "dmp", mpdist.WorkingSet(max_columns=5)], ids=str)
def test_a_resumed_run_is_the_run(method, tmp_path):
    A, b, delta = sparse_instance(40, 80, 2, nonzeros=12)
    problem = BasisPursuit(A * np.geomspace(0.1, 10, 80), b, delta)
    whole = solve(problem, method=method)
    with pytest.warns(NotSolvedWarning):
        solve(
            problem, method=method, out=tmp_path, callback=lambda now: now.calls > whole.calls / 2
        )
    resumed = solve(problem, method=method, out=tmp_path, resume=True)
    assert (resumed.calls, resumed.reason) == (whole.calls, whole.reason)
    np.testing.assert_allclose(resumed.x, whole.x, atol=1e-9)


@given(st.integers(0, 1000), st.floats(0.01, 3))
def test_the_fitting_multiple_is_the_least_that_fits(seed, radius):
    ax, b = np.random.default_rng(seed).standard_normal((2, 3))
    grid, found = np.linspace(0, 20, 20001), fitting_multiple(ax, 4 * b / np.linalg.norm(b), radius)
    misfits = np.linalg.norm(np.outer(grid, ax) - 4 * b / np.linalg.norm(b), axis=1)
    assert min(found, 20) == pytest.approx(grid[misfits <= radius].min(initial=20), abs=2e-3)


@pytest.mark.parametrize(("p", "share"), [(2, 0.35), (np.inf, 0.7)])
def test_alternating_steps_save_passes(p, share):
    instance = planted((500, 2000), p, seed=0)
    problem = BasisPursuit(instance.spec, instance.b, DELTA, p)
    new, old = (solve(problem, method=DMP(alternating=own), eps=EPS) for own in (True, False))
    assert (new.status, old.status) == ("solved", "solved")
    assert new.passes <= share * old.passes


@pytest.mark.parametrize("p", [2, np.inf])
def test_a_dual_that_drifts_where_a_tall_matrix_is_blind_does_not_fool_the_step(p):
    rng = np.random.default_rng(39)
    A = np.cumsum(rng.standard_normal(rng.integers(2, 25, 2)), axis=1)
    b = A @ (rng.standard_normal(A.shape[1]) * (rng.random(A.shape[1]) < 0.5))
    assert_certified(solve(BasisPursuit(A, b, 0, p), method="dmp", max_passes=5000), A, b, 0, p)


def test_the_power_geometry_takes_about_the_papers_calls():
    instance = planted((1000, 2000), np.inf, seed=0)
    problem = BasisPursuit(instance.spec, instance.b, DELTA, np.inf)
    assert solve(problem, method=DMP(restart="B25P"), eps=EPS).calls <= 1.2 * 1531
