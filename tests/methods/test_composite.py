"""What is particular to CoMP, PAPC and Semi-MP."""

import tracemalloc

import numpy as np
import pytest
from family import A, B
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator
from sums import COLS, LOW, ROWS, SUMS

import mpdist
from mpdist import Composite, InputError, MatrixCompletion, NotSolvedWarning, solve, terms
from mpdist.experiments import composite_instances as instances
from mpdist.methods.composite.filtering import Entry, Filter
from mpdist.problems.problem import reopened


@pytest.mark.parametrize("on_workers", [False, True])
def test_semi_mp_recovers_a_matrix_and_proves_it(on_workers, client):
    (m, n), rng = (150, 200), np.random.default_rng(0)
    problem, planted = instances.ratings((m, n), 9000, 2, seed=0)
    result = solve(reopened(problem, client=client if on_workers else None), method="semi-mp")
    Y, X = np.zeros((m, n)), np.asarray(result.x)
    Y[problem.rows, problem.cols] = y = result.y
    assert np.linalg.norm(Y, 2) <= problem.nuclear * (1 + 1e-9)
    assert result.lower_bound == pytest.approx(-problem.values @ y - y @ y / 2)
    misfit = X[problem.rows, problem.cols] - problem.values
    assert result.objective == pytest.approx(
        misfit @ misfit / 2 + problem.nuclear * np.linalg.norm(X, "nuc")
    )
    cells = rng.integers(0, m, 50), rng.integers(-n, n, 50)
    np.testing.assert_allclose(result.x.predict(*cells), X[cells])
    assert (result.x.rank, np.std(X - np.asarray(planted)) < 0.15) == (2, True)
    with pytest.raises(InputError, match="do not name entries"):
        result.x.predict([m], [0])


def test_memory_follows_the_observations_and_not_the_shape(monkeypatch):
    monkeypatch.setattr("mpdist.problems.composite.completion.fits_whole", lambda size: False)
    shape = 6000, 5000
    problem = MatrixCompletion(shape, ROWS * 600, COLS * 400, LOW[ROWS, COLS], nuclear=1.5)
    solve(SUMS["completion-squared-0"].problem(A), eps=0.5)  # Loads the kernels.
    tracemalloc.start()
    result = solve(problem, eps=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * shape[0] * shape[1] / 10
    assert result.objective == pytest.approx(SUMS["completion-squared-0"].optimum, abs=0.5)
    with pytest.raises(InputError, match=r"would need .* GB; use semi-mp"):
        solve(problem, method="comp")


def test_a_rank_above_the_limit_ends_the_run():
    with pytest.warns(NotSolvedWarning, match="rank is above 1"):
        solve(SUMS["completion-squared-0"].problem(A), method=mpdist.SemiMP(max_rank=1))


def test_a_step_of_papc_applies_each_map_and_its_adjoint_once():
    counts, seen = np.zeros(4, int), []

    def counted(place, matrix):
        def product(index, value):
            counts[index] += 1
            return value

        return LinearOperator(
            matrix.shape,
            lambda x: product(place, matrix @ x),
            lambda y: product(place + 1, y @ matrix),
            dtype=float,
        )

    problem = Composite(
        [terms.Squared(counted(0, A), -B), terms.L1(counted(2, A[::-1])), terms.L1()]
    )
    solve(problem, method="papc", callback=lambda _: seen.append(counts.copy()))
    each = np.diff(seen, axis=0)[16:]
    assert np.median(each, axis=0).tolist() == [1, 1, 1, 1]
    assert each.mean() < 1.25


def test_the_staged_scheme_and_the_plain_penalty():
    problem, x, multiplier = instances.pursuit((24, 48), 1, seed=0)
    staged, plain = (
        solve(problem, method=m, eps=1e-6) for m in ("comp", mpdist.CoMP(penalty=2 * multiplier))
    )
    assert staged.stages > plain.stages == 1
    for result in staged, plain:
        assert result.objective == pytest.approx(np.abs(x).sum(), rel=1e-5)
    with pytest.warns(NotSolvedWarning, match="max_passes"):
        solve(problem, method=mpdist.CoMP(penalty=0.1), max_passes=500)


@given(st.lists(st.tuples(st.floats(-3, 3), st.floats(0.01, 3)), min_size=1, max_size=8))
def test_the_filter_keeps_the_segment_where_h_is_not_negative(points):
    kept = Filter()
    for f, g in points:
        kept = kept.after(Entry(f, g, np.array([f, g]), np.zeros(1)), 0.0)

    def h(alpha):
        return min(alpha * f + (1 - alpha) * g for f, g in points)

    assert h(kept.top) >= -1e-12
    assert kept.top == 1 or h(kept.top + 1e-6) < 0
    assert 1 / (1 + kept.penalty(1.0)) <= 2 / 3 * kept.top
    x = (kept.mixture(0.0) or [kept.entries[0].x])[0]
    assert max(x) <= min(map(max, points)) + 1e-12
