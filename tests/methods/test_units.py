"""First-order methods on matrices whose rows or columns are uneven, or have large means."""

import itertools

import numpy as np
import pytest
from numpy.linalg import norm

import mpdist
from mpdist import BasisPursuit, Composite, Lasso, solve, terms

pytestmark = pytest.mark.sweep

RNG = np.random.default_rng(0)
M, N = 120, 40
EVEN, NOISE = RNG.standard_normal((M, N)), 0.1 * RNG.standard_normal(M)
UNEVEN = {
    "columns": EVEN * 10 ** RNG.uniform(-3, 3, N),
    "rows": EVEN * 10 ** RNG.uniform(-1.5, 1.5, (M, 1)),
    "means": EVEN + RNG.uniform(30, 300, N),
}


def response(A):
    return A[:, :6] @ (np.linspace(1, 2, 6) / A[:, :6].std(axis=0)) + NOISE


def pursuit(A):
    return BasisPursuit(A, response(A), norm(NOISE))


def lasso(A):
    return Lasso(A, response(A), 2 * np.median(A.std(axis=0)))


def nonnegative(A):
    return Composite([terms.Squared(A, -response(A)), terms.Box(0)])


def machine(A):
    b = response(A)
    return mpdist.L1SVM(A, b > np.median(b), radius=np.median(A.std(axis=0)))


RUNS = [
    (pursuit, "dmp"),
    (pursuit, "smp"),
    (machine, "dmp"),
    (lasso, "fast-gradient"),
    (lasso, "primal-gradient"),
    (nonnegative, "comp"),
    (nonnegative, "papc"),
]


@pytest.mark.parametrize("kind", UNEVEN)
@pytest.mark.parametrize(("pose", "method"), RUNS)
def test_uneven_data_take_few_passes_to_the_answer_of_a_direct_method(pose, method, kind):
    result = solve(pose(UNEVEN[kind]), method=method, max_passes=5000)
    assert result.status == "solved"
    exact = solve(pose(UNEVEN[kind]))
    assert exact.method != method
    assert result.objective == pytest.approx(exact.objective, rel=1e-3)


@pytest.mark.parametrize(("pose", "method"), RUNS)
def test_a_preconditioned_run_resumes_where_it_was(pose, method, tmp_path):
    problem, steps = pose(UNEVEN["means"] * np.geomspace(0.1, 10, N)), itertools.count()
    options = {"method": method, "max_passes": 150, "out": tmp_path}
    with pytest.warns(mpdist.NotSolvedWarning):
        whole = solve(problem, method=method, max_passes=150, eps=1e-12)
    with pytest.warns(mpdist.NotSolvedWarning):
        solve(problem, eps=1e-12, callback=lambda _: next(steps) == 9, **options)
    with pytest.warns(mpdist.NotSolvedWarning):
        resumed = solve(problem, eps=1e-12, resume=True, **options)
    np.testing.assert_allclose(resumed.x, whole.x, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("method", ["auto", "comp", "papc"])
@pytest.mark.parametrize("n", [4, 30])
def test_a_squared_loss_on_few_columns_takes_one_pass_and_one_for_y(method, n):
    rng = np.random.default_rng(1)
    A = rng.random((2000, n)) + 100
    b = A[:, :3] @ [0.5, 0.3, 0.2] + 0.05 * rng.standard_normal(2000)
    result = solve(
        Composite([terms.Squared(A, -b), terms.Simplex()]), method=method, max_seconds=10
    )
    assert (result.passes, result.calls < 2000) == (2, True)
    y = result.y[:2000]
    assert norm(A @ result.x - b) ** 2 / 2 == pytest.approx(result.objective)
    assert -b @ y - y @ y / 2 + (y @ A).min() >= result.objective - 1.01 * result.eps


@pytest.mark.parametrize("size", [1e153, 1e300])
def test_entries_whose_squares_overflow_are_refused_by_name(size):
    A = np.random.default_rng(0).standard_normal((300, 300))
    with pytest.raises(mpdist.InputError, match="scale the data down"):
        mpdist.solve(mpdist.BasisPursuit(size * A, A[:, 0], 0.1), method="dmp")
