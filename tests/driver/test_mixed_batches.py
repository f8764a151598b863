"""`solve_many` with sums of terms, among other problems."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import mpdist
from mpdist import BasisPursuit, Composite, InputError, Lasso, SemiSeparable, solve_many, terms

pytestmark = pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")

RNG = np.random.default_rng(0)
A, D, b = RNG.standard_normal((20, 30)), RNG.standard_normal((7, 30)), RNG.standard_normal(20)
EPS = 1e-4


def problems(source, other=D):
    return [
        Composite([terms.Squared(source, -b), terms.L1(), terms.L1(other)]),
        Lasso(source, b, 1.0),
        SemiSeparable([([terms.L1()], source), ([terms.Squared()], np.eye(20))], 2 * b),
        BasisPursuit(source, b, 0.5),
        Composite([terms.L2(source, -b), terms.Ball(1.0, p=1)]),
    ]


@pytest.fixture(scope="module")
def optima():
    x = cp.Variable(30)
    size, residual = cp.norm1(x), A @ x - b
    posed = [
        (cp.sum_squares(residual) / 2 + size + cp.norm1(D @ x), []),
        (cp.sum_squares(residual) / 2 + size, []),
        (cp.sum_squares(residual - b) / 2 + size, []),
        (size, [cp.norm2(residual) <= 0.5]),
        (cp.norm2(residual), [size <= 1]),
    ]
    return [cp.Problem(cp.Minimize(own), bounds).solve(cp.CLARABEL) for own, bounds in posed]


def assert_optimal(results, optima):
    assert [result.status for result in results] == ["solved"] * len(optima)
    assert [result.objective for result in results] == pytest.approx(optima, abs=20 * EPS)


@pytest.mark.parametrize("some", [slice(None), slice(1, None), slice(None, None, 2)])
def test_sums_are_solved_among_other_problems(optima, some):
    assert_optimal(solve_many(problems(A)[some], eps=EPS), optima[some])


def test_the_passes_and_their_limit_are_those_of_all_together():
    sums = [Composite([terms.Squared(A, -k * b), terms.L1()]) for k in (1, 2, 3)]
    options = {"method": "papc", "eps": EPS}
    alone = np.cumsum([mpdist.solve(own, **options).passes for own in sums])
    assert solve_many(sums, **options)[-1].passes == pytest.approx(alone[-1], rel=0.1)
    cut = solve_many(sums, max_passes=(most := alone[:2].mean()), **options)
    assert [result.status for result in cut] == ["solved", "limit", "limit"]
    assert max(result.passes for result in cut) <= most


@pytest.mark.parametrize("stored", [False, True])
def test_a_run_resumes_wherever_it_was_stopped(optima, tmp_path, stored):
    for name, entries in ("A", A), ("D", D), ("I", np.eye(20)):
        np.save(tmp_path / f"{name}.npy", entries)
    given = problems(*([tmp_path / "A.npy", tmp_path / "D.npy"] if stored else [A]))
    if stored:
        blocks = [given[2].blocks[0], ([terms.Squared()], tmp_path / "I.npy")]
        given[2] = SemiSeparable(blocks, 2 * b)
    steps = []
    whole = solve_many(given, eps=EPS, callback=steps.append)
    out, seen = tmp_path / "run", []

    def stop(progress):
        seen.append(progress)
        return len(seen) % (len(steps) // 9 + 1) == 0

    results = solve_many(given, eps=EPS, out=out, callback=stop)
    while any(result.status != "solved" for result in results):
        results = mpdist.resume(out, problem=None if stored else given, callback=stop)
    assert_optimal(results, optima)
    assert len(seen) == len(steps)
    for ours, unbroken in zip(mpdist.resume(out), whole, strict=True):
        np.testing.assert_array_equal(ours.x, unbroken.x)
        assert ours.passes >= unbroken.passes  # A dense method reads the matrix again.


def test_sums_on_a_tall_matrix_resume(tmp_path):
    tall, y = RNG.standard_normal((3000, 10)), RNG.standard_normal(3000)
    given = [
        Composite([terms.Squared(tall, -y), terms.L1(weight=20.0)]),
        Composite([terms.L1(weight=30.0), terms.Squared(tall, y)]),
    ]
    options, steps = {"method": "papc", "eps": 1e-6, "out": tmp_path, "resume": True}, []

    def stop(progress):
        steps.append(progress)
        return len(steps) % 3 == 0

    while (results := solve_many(given, callback=stop, **options))[-1].status != "solved":
        pass
    lassos = solve_many([Lasso(tall, y, 20.0), Lasso(tall, -y, 30.0)], eps=1e-6)
    assert_optimal(results, [result.objective for result in lassos])


def test_a_change_to_the_matrix_of_a_later_sum_is_noticed(tmp_path):
    def given(other):
        return [problems(A)[1], problems(A, other)[0]]

    first = solve_many(given(D), out=tmp_path / "first")[0]
    solve_many(given(D), out=tmp_path / "run", callback=lambda now: now.method != first.method)
    with pytest.raises(InputError, match="the matrix is not what it was"):
        mpdist.resume(tmp_path / "run", problem=given(2 * D))


def test_names_go_to_each_x_that_has_an_entry_for_each_column(tmp_path):
    frame = pd.DataFrame(A, columns=(names := [f"g{j}" for j in range(30)]))
    results = solve_many(problems(frame)[1:], out=tmp_path)
    assert [result.column_names for result in results] == [names, None, names, names]
    assert mpdist.resume(tmp_path)[1].column_names is None


def test_a_sum_on_another_matrix_is_refused():
    with pytest.raises(InputError, match="problem 1 is not on the same matrix"):
        solve_many([Lasso(A, b, 1.0), Composite([terms.Squared(2 * A, -b)])])
