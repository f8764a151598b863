"""Sums of terms, by every method that fits them, against cvxpy."""

import itertools

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import zarr
from family import A, B, M, N
from sums import SUMS

import mpdist
from mpdist import Composite, InputError, MatrixCompletion, NotSolvedWarning, solve, terms
from mpdist.experiments import composite_instances as instances
from mpdist.problems.problem import matrices_of


def accuracy(method):
    return 1e-3 if method == "semi-mp" else 1e-4


@pytest.mark.parametrize(("name", "method"), [(n, m) for n in SUMS for m in SUMS[n].methods])
@pytest.mark.sweep
def test_every_method_that_fits_agrees_with_cvxpy(name, method):
    case, bounds = SUMS[name], []
    eps = accuracy(method) * abs(case.optimum) / 2
    result = solve(
        case.problem(A), method=method, eps=eps, callback=lambda p: bounds.append(p.lower_bound)
    )
    case.verify(result)
    assert result.objective == pytest.approx(case.optimum, rel=accuracy(method))
    assert not case.bounded or max(bounds) <= case.optimum * (1 + 1e-7)
    assert isinstance(result.x, mpdist.LowRank) == (method == "semi-mp" and "completion" in name)


@pytest.mark.parametrize(
    ("name", "method"),
    [("semi-separable", "comp"), ("fused", "papc"), ("hinge-nuclear", "semi-mp")],
)
def test_a_map_in_zarr_on_workers_with_a_stop_and_a_resume(name, method, client, tmp_path):
    case, steps, out = SUMS[name], itertools.count(), tmp_path / "run"
    zarr.create_array(tmp_path / "A", data=A, chunks=(10, 16))
    with mpdist.open_matrix(tmp_path / "A", client=client) as matrix:
        problem, eps = case.problem(matrix), 1e-3 * case.optimum
        with pytest.warns(NotSolvedWarning):
            solve(problem, method=method, eps=eps, out=out, callback=lambda _: next(steps) > 20)
        result = mpdist.resume(out, client=client, problem=problem if method == "comp" else None)
    case.verify(result)
    assert result.objective == pytest.approx(case.optimum, rel=1e-3)


@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("image", "comp"),
        ("semi-separable", "comp"),
        ("sum-bound", "papc"),
        ("own-prox", "papc"),
        ("completion-absolute-0", "semi-mp"),
    ],
)
def test_a_resumed_run_equals_an_uninterrupted_one(name, method, tmp_path):
    problem = SUMS[name].problem(A)
    options = {"method": method, "eps": 0.01 * abs(SUMS[name].optimum)}
    whole = solve(problem, **options, out=tmp_path / "whole")
    solve(problem, out=tmp_path / "run", callback=lambda _: True, **options)
    given = problem if matrices_of(problem) else None
    for _ in range(4):
        steps = itertools.count()
        mpdist.resume(tmp_path / "run", problem=given, callback=lambda _: next(steps) > 3)
    mpdist.resume(tmp_path / "run", problem=given)
    stored = mpdist.resume(tmp_path / "run")
    np.testing.assert_array_equal(stored.x, whole.x)
    np.testing.assert_array_equal(np.load(tmp_path / "run" / "x.npy"), whole.x)
    assert (type(stored.x), stored.calls, stored.status) == (type(whole.x), whole.calls, "solved")


@pytest.mark.parametrize(
    ("name", "method"), [("fused", "comp"), ("image", "papc"), ("completion-hinge-0", "semi-mp")]
)
def test_a_warm_start_saves_work(name, method):
    problem, eps = SUMS[name].problem(A), 1e-3 * SUMS[name].optimum
    cold, fine = (solve(problem, method=method, eps=value) for value in (eps, eps / 10))
    assert solve(problem, method=method, eps=eps, start=fine).calls < cold.calls / 2


@pytest.mark.parametrize("method", ["comp", "papc"])
def test_the_dual_point_proves_the_bound_in_plain_numpy(method):
    result = solve(SUMS["fused"].problem(A), method=method)
    fit, sparse, smooth = np.split(result.y, [M, M + N])
    np.testing.assert_allclose(
        fit @ A + sparse + smooth @ np.diff(np.eye(N), axis=0), 0, atol=1e-10
    )
    assert max(np.abs(sparse).max() / 0.5, np.abs(smooth).max() / 2) <= 1 + 1e-12
    assert result.lower_bound == pytest.approx(-B @ fit - fit @ fit / 2)


@pytest.mark.parametrize("method", ["comp", "papc"])
def test_rescaling_changes_only_the_units(method):
    fit = terms.Squared(A * 1e-4, -B * 1e3)
    problem = Composite([fit, terms.L1(weight=0.05), terms.TotalVariation(N, weight=0.2)])
    result = solve(problem, method=method, max_passes=3000)
    assert result.objective / 1e6 == pytest.approx(SUMS["fused"].optimum, rel=2e-3)


@pytest.mark.parametrize("method", ["comp", "papc"])
def test_constraints_that_cannot_be_met(method):
    problem = Composite([terms.L1(), terms.Box(1, 2), terms.Ball(1.0, np.ones((1, 5)))])
    with pytest.warns(NotSolvedWarning, match="infeasible"):
        solve(problem, method=method, max_passes=20000)


def test_the_planted_completion_has_its_stated_optimum():
    problem, optimum = instances.solved_completion((24, 24), seed=0)
    result = solve(problem, eps=1e-6)
    assert result.lower_bound <= optimum <= result.objective


@pytest.mark.parametrize("method", ["comp", "papc", "semi-mp"])
def test_the_public_completion_problem(public_data, method):
    data = scipy.io.loadmat(public_data / "nuclearNorm_problem1_noiseless.mat")
    cols, rows = np.divmod(data["omega"].ravel().astype(int) - 1, 30)
    # The absolute loss is an exact penalty at a low enough nuclear weight.
    problem = MatrixCompletion(
        (30, 30), rows, cols, data["b"].ravel(), nuclear=0.1, loss="absolute"
    )
    assert solve(problem, method=method, eps=5e-4).objective / 0.1 == pytest.approx(
        52.116549, rel=1e-4
    )


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: Composite([]), "list of terms"),
        (lambda: Composite([mpdist.Simplex(3)]), "mpdist.terms"),
        (lambda: Composite([terms.L1()]), "give size"),
        (
            lambda: Composite([terms.L2(A), terms.Nuclear((3, 3))]),
            "made for 9 entries, but gets 40",
        ),
        (lambda: Composite([terms.L2(A), terms.L1(A.T)]), "takes 24 entries, but gets 40"),
        (lambda: Composite([terms.L2(A), terms.L1(on=slice(5, 50))]), "x has 40 entries"),
        (lambda: terms.L1(on=slice(0, 9, 2)), "on must be"),
        (lambda: terms.Squared(A, B[1:]), "c has 23 entries"),
        (lambda: terms.L1(weight=0), "weight"),
        (lambda: terms.Box(1, 0), "lower <= upper"),
        (lambda: terms.Hinge([0, 1]), "labels of -1 and"),
        (lambda: terms.SumBound([terms.Simplex()], 1), "losses and penalties"),
        (lambda: terms.Custom(abs), "one of the functions"),
        (
            lambda: solve(Composite([terms.L2(c=B), terms.Custom(sum, prox=lambda v, t: v[1:])])),
            "23 entries",
        ),
        (lambda: solve(SUMS["own-lmo"].problem(A), method="comp"), "use semi-mp$"),
        (lambda: solve(SUMS["fused"].problem(A), method="dmp"), "use comp or papc or ssnal$"),
        (lambda: solve(mpdist.Lasso(A, B, 1), method="papc"), "sums of terms"),
        (lambda: solve(SUMS["fused"].problem(A * np.nan)), r"A\[0, 0\] is nan"),
        (lambda: mpdist.SemiSeparable([([terms.L1()], A)], B[1:]), "b has 23"),
        (lambda: MatrixCompletion((2, 2), [0, 2], [0, 1], [1, 1], nuclear=1), r"rows\[1\] is 2"),
        (lambda: MatrixCompletion((2, 2), [0], [0, 1], [1, 1], nuclear=1), "rows has 1"),
        (lambda: MatrixCompletion((2, 2), [0], [0], [np.nan], nuclear=1), "finite"),
        (lambda: mpdist.ImageDecomposition(np.ones((4, 4, 3)), nuclear=1, l1=1, tv=1), "grey"),
    ],
)
def test_bad_input(action, cause):
    with pytest.raises(InputError, match=cause):
        action()


def test_an_optimum_far_above_the_objective_at_zero_is_not_taken_for_infeasibility():
    far = terms.Box(1e5, 2e5, np.eye(3) + 0.5)
    result = solve(Composite([terms.Squared(c=np.full(3, 1e-3)), far]), eps=1.0)
    assert result.objective == pytest.approx(1.5 * (1e5 / 2.5 + 1e-3) ** 2, rel=1e-8)
