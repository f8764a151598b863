"""What sampling gains on games."""

import math
import warnings

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import mpdist
from mpdist import MatrixGame, NotSolvedWarning, solve
from mpdist.matrix.line_cache import LineCache
from mpdist.methods.mirror_prox.trailing import leading_lines


def duel(n):
    t = np.linspace(0, 1, n)
    return np.sign(t - t[:, None]) * t * t[:, None] + t[:, None] - t


def test_sampling_saves_passes_on_smooth_payoffs():
    A = duel(1200)
    exact, sampled = (solve(MatrixGame(A), method=own, eps=0.01) for own in ("dmp", "smp"))
    assert (A @ sampled.x).max() - (sampled.y @ A).min() <= 0.01
    assert (sampled.x.sum(), sampled.y.sum()) == pytest.approx((1, 1))
    assert min(sampled.x.min(), sampled.y.min()) >= 0
    assert sampled.passes <= exact.passes / 3


def test_samples_grow_with_the_rank_of_the_payoffs():
    problem = MatrixGame("rademacher:2000x2000")
    own, thin = (solve(problem, method=mpdist.SMP(k=k), eps=0.07) for k in (None, 40))
    assert own.passes < thin.passes / 2


@pytest.mark.parametrize("limit", [{"max_passes": 1}, {"max_passes": 1.1}, {"max_seconds": 1e-6}])
@pytest.mark.parametrize("method", ["auto", "smp", "sa"])
def test_a_limit_may_fall_in_the_look_at_a_games_rank(method, limit, monkeypatch):
    monkeypatch.setattr("mpdist.matrix.operator.Operator.sample_cost", lambda self, k: k / 1000)
    monkeypatch.setattr("mpdist.methods.automatic._DEAR_PASS", 1e4)
    with pytest.warns(NotSolvedWarning, match="ran out"):
        result = solve(MatrixGame(A := duel(300)), method=method, eps=0.01, **limit)
    assert result.lower_bound <= (result.y @ A).min() + 1e-12


def test_auto_samples_a_large_game_only_where_that_pays(monkeypatch):
    monkeypatch.setattr("mpdist.matrix.operator.Operator.sample_cost", lambda self, k: k / 1000)
    smooth, signs = duel(600), np.sign(np.random.default_rng(0).standard_normal((600, 600)))

    def chosen(A, eps):
        with pytest.warns(NotSolvedWarning):
            return solve(MatrixGame(A), eps=eps, callback=lambda _: True).method

    monkeypatch.setattr("mpdist.methods.automatic._DEAR_PASS", 1e5)
    assert chosen(smooth, 0.01) == "smp"
    others = (smooth, 1e-5), (signs, 0.01), (aslinearoperator(smooth), 0.01)
    assert [chosen(*own) for own in others] == ["dmp"] * 3


def of_high_rank(kind, n=600):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((n, n))
    return {
        "signs": np.sign(noise),
        "tournament": np.sign(noise - noise.T),
        "tall": noise.reshape(2 * n, -1),
        "wide": noise.reshape(-1, 2 * n),
        "unscaled": noise * rng.lognormal(0, 0.7, n),
        "effects": 5 + noise + 0.1 * noise[0] + 0.1 * noise[1][:, None],
        "sparse": (noise > 2) * rng.random((n, n)),
        "factors": noise[:, :40] @ noise[-40:] / 6 + noise,
        # Nothing averages the lag out here, so only its halving makes this one converge.
        "diagonal": np.diag(rng.uniform(1, 3, n)) * 100,
    }[kind]


def proved_gap(A, result):
    assert (result.x.sum(), result.y.sum()) == pytest.approx((1, 1), abs=1e-10)
    assert min(result.x.min(), result.y.min()) >= 0
    upper, lower = (A @ result.x).max(), (result.y @ A).min()
    assert (result.objective, result.lower_bound) == pytest.approx((upper, lower), abs=1e-12)
    return upper - lower


KINDS = ["signs", "tournament", "tall", "wide", "unscaled", "effects", "sparse", "factors"]


@pytest.mark.parametrize("kind", [*KINDS, "diagonal"])
def test_sampling_saves_passes_on_payoffs_of_high_rank(kind):
    A = of_high_rank(kind)
    eps = 0.01 * (A.mean(axis=1).max() - A.mean(axis=0).min())
    exact, sampled = (solve(MatrixGame(A), method=own, eps=eps) for own in ("dmp", "smp"))
    assert proved_gap(A, sampled) <= eps
    assert sampled.passes <= 0.75 * exact.passes


def test_a_long_run_on_trailing_anchors_finds_the_value_of_the_linear_program():
    A = of_high_rank("tall", 200)[:, :40]
    (m, n), result = A.shape, solve(MatrixGame(A), method="smp", eps=1e-9)
    costs, sums = np.eye(n + 1)[n], [[1] * n + [0]]
    free = [(0, None)] * n + [(None, None)]
    value = scipy.optimize.linprog(costs, np.c_[A, -np.ones(m)], np.zeros(m), sums, [1], free).fun
    assert proved_gap(A, result) <= 1e-9
    assert result.objective == pytest.approx(value, abs=2e-9)


@pytest.mark.parametrize("method", ["dmp", "smp"])
@pytest.mark.parametrize("odd", ["a constant column", "a large row", "a large constant"])
def test_one_odd_feature_does_not_stall_a_game(odd, method):
    A = of_high_rank("signs", 300)
    if odd == "a constant column":
        A[:, 7] = 2
    elif odd == "a large row":
        A[5] *= 1e3
    else:
        A += 100
    result = solve(MatrixGame(A), method=method, eps=1e-3, max_passes=1000)
    assert (A @ result.x).max() - (result.y @ A).min() <= 1e-3


@pytest.mark.parametrize("constant", [1e11, -1e11])
def test_rounding_does_not_pile_up_in_an_anchor(constant):
    A = of_high_rank("signs", 300)
    result = solve(MatrixGame(A + constant), method="smp", eps=0.003)
    true = (A @ result.x).max(), (result.y @ A).min()
    claimed = result.objective - constant, result.lower_bound - constant
    assert claimed == pytest.approx(true, abs=10 * math.ulp(constant))


def test_an_anchor_that_has_caught_up_still_spends_its_passes(monkeypatch):
    monkeypatch.setattr("mpdist.methods.mirror_prox.trailing._DRIFT", math.inf)
    problem = MatrixGame(of_high_rank("effects", 300) * 1e-170)
    with warnings.catch_warnings(action="ignore"):
        result = solve(problem, method="smp", eps=1e-190, max_passes=50, max_seconds=5)
    assert "max_seconds" not in repr(result)


@pytest.mark.parametrize("kind", ["unscaled", "diagonal"])
def test_trailing_anchors_resume_to_the_same_bits(kind, tmp_path):
    problem, options = MatrixGame(of_high_rank(kind, 300)), {"method": "smp", "eps": 1e-3}
    whole = solve(problem, **options)
    with pytest.warns(NotSolvedWarning):
        solve(problem, out=tmp_path, callback=lambda now: now.calls > whole.calls / 2, **options)
    resumed = solve(problem, out=tmp_path, resume=True, **options)
    assert resumed.calls == whole.calls
    np.testing.assert_array_equal(resumed.x, whole.x)


def test_a_start_at_a_vertex_gives_true_bounds():
    A = of_high_rank("signs", 300)
    far = solve(MatrixGame(np.add.outer(np.arange(300.0), np.arange(300.0))), eps=1e-6)
    assert far.x.max() == pytest.approx(1)
    assert proved_gap(A, solve(MatrixGame(A), method="smp", eps=0.01, start=far)) <= 0.01


@given(st.integers(0, 1000), st.floats(0, 1), st.floats(0, 1, exclude_max=True))
def test_a_sample_has_as_many_lines_as_the_largest_would_need(seed, share, uniform):
    rng = np.random.default_rng(seed)
    behind = rng.standard_t(3, 200) * (rng.random(200) < rng.random())
    allowed, left, needed = share**3 * (behind @ behind), 0.0, np.count_nonzero(behind)
    for size in sorted(np.abs(behind[behind != 0])):
        needed -= (left := left + size**2) <= allowed
    lines = leading_lines(behind, allowed, uniform)
    assert len(lines) == pytest.approx(min(max(needed, 10), np.count_nonzero(behind)), abs=1)
    assert behind[lines].all()
    assert (np.diff(lines) > 0).all()


@pytest.mark.parametrize("dtype", ["float32", "int8"])
def test_large_samples_of_a_store_are_summed_where_they_are_read(dtype, tmp_path, monkeypatch):
    A = of_high_rank("signs").astype(dtype)
    mpdist.ingest(A, tmp_path / "A", dtype=dtype)
    monkeypatch.setattr("mpdist.matrix.lines._BATCH_BYTES", 100 * A[0].nbytes)
    monkeypatch.setattr("mpdist.execution.jobs._PIECE_BYTES", 7 * A[0].nbytes)
    kept, combine = [], LineCache.combine

    def counted(self, indices, *more):
        kept.append(len(indices))
        combine(self, indices, *more)

    monkeypatch.setattr(LineCache, "combine", counted)
    result = solve(MatrixGame(tmp_path / "A"), method="smp", eps=0.02)
    assert proved_gap(A, result) <= 0.02
    assert sum(kept) < result.passes * len(A) / 10


def test_auto_samples_a_stored_game_of_high_rank_unless_it_stays_cached(tmp_path, monkeypatch):
    monkeypatch.setattr("mpdist.methods.automatic._DEAR_PASS", 1e5)
    mpdist.ingest("gaussian:2100x2100", tmp_path / "A", dtype="float32")

    def chosen(capacity):
        monkeypatch.setattr("mpdist.execution.budget.cache_capacity", lambda memory: capacity)
        return solve(MatrixGame(tmp_path / "A"), eps=0.1).method

    assert [chosen(own) for own in (10 << 20, 100 << 20)] == ["smp", "dmp"]
