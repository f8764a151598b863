"""When `auto` takes Newton's method, and how one method hands over to the next."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg

import mpdist
from mpdist import Composite, InputError, solve, terms
from mpdist.matrix.held.on_driver import OnDriver

RNG = np.random.default_rng(0)
A = RNG.standard_normal((40, 3)) @ RNG.standard_normal((3, 20)) + 0.01 * RNG.random((40, 20))
B = RNG.standard_normal(40)


def deviations(source=A):
    return Composite([terms.Absolute(source, -B)])


@pytest.fixture(scope="module")
def least():
    return -scipy.optimize.linprog(-B, A_eq=A.T, b_eq=np.zeros(20), bounds=(-1, 1)).fun


@pytest.fixture
def late(monkeypatch):
    """No problem counts as small, so a first-order method starts, and soon hands over."""
    monkeypatch.setattr("mpdist.methods.automatic._SMALL", 0)


def test_a_small_problem_takes_one_pass(least):
    result = solve(deviations())
    assert (result.method, result.passes) == ("ssnal", 1)
    assert result.objective == pytest.approx(least, rel=1e-6)


def test_a_matrix_that_memory_does_not_hold_is_left_where_it_is():
    problem = mpdist.MatrixGame(mpdist.open_matrix("gaussian:40x60", memory=30_000))
    assert solve(problem, eps=0.01).method == "dmp"
    with pytest.raises(InputError, match="more than the memory budget; use dmp"):
        solve(problem, method="ssnal")


def test_an_operator_is_read_only_once_streaming_has_proved_slow(least):
    result = solve(deviations(scipy.sparse.linalg.aslinearoperator(A)))
    assert (result.method, "ssnal carried on" in result.reason) == ("comp", True)
    assert result.objective == pytest.approx(least, rel=1e-6)


def test_a_working_set_that_is_full_hands_over(monkeypatch):
    monkeypatch.setattr(OnDriver, "capacity", staticmethod(lambda matrix: 16))
    result = solve(mpdist.Lasso(A, B, 1e-6))
    assert (result.status, "ssnal carried on" in result.reason) == ("solved", True)


@pytest.mark.usefixtures("late")
@pytest.mark.parametrize("steps_left", [2, 1000])
def test_a_run_resumes_before_and_after_the_handing_over(steps_left, tmp_path):
    seen = []
    whole = solve(deviations(), callback=seen.append)
    assert "ssnal carried on" in whole.reason
    stop = seen[max(0, len(seen) - steps_left)].calls
    with pytest.warns(mpdist.NotSolvedWarning):
        solve(deviations(), out=tmp_path, callback=lambda now: now.calls >= stop)
    resumed = solve(deviations(), out=tmp_path, resume=True)
    assert resumed.reason == whole.reason
    np.testing.assert_allclose(resumed.x, whole.x, rtol=1e-6)


def test_a_first_order_method_has_the_last_turn(monkeypatch):
    monkeypatch.setattr("mpdist.methods.newton.solver._MOST_ITERATIONS", 1)
    result = solve(mpdist.MatrixGame(np.diag([1.0, 2, 3])))
    assert "rounding stopped ssnal, so dmp carried on" in result.reason
    assert result.objective == pytest.approx(6 / 11, rel=1e-4)


def test_an_eps_below_rounding_ends_with_advice_that_fits_every_problem(monkeypatch):
    monkeypatch.setattr("mpdist.methods.fallback._LAST_TURN", 50)
    with pytest.warns(mpdist.NotSolvedWarning, match=r"\(raise eps\)"):
        result = solve(mpdist.MatrixGame(A), eps=1e-300)
    assert result.objective - result.lower_bound < 1e-9
