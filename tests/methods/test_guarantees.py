"""The bounds that the papers prove, on small cases, and the properties that the proofs rest on."""

import math

import numpy as np
import pytest
from family import CASES, A, B
from truth import FITS, optimum, sparse_instance

import mpdist
from mpdist import solve
from mpdist.functions.atomic import JoinedNorm
from mpdist.functions.ball import UnitBall
from mpdist.functions.group import GroupNorm
from mpdist.functions.l1 import L1Norm
from mpdist.functions.nuclear import NuclearNorm
from mpdist.functions.simplex import Probabilities
from mpdist.functions.spectahedron import Fantope, SpectralSimplex
from mpdist.geometry.base import SETUPS
from mpdist.geometry.penalised import Penalised
from mpdist.geometry.product import Factor, Product
from mpdist.matrix.meter import unlimited
from mpdist.methods.base import Task
from mpdist.methods.mirror_prox import step_rules
from mpdist.methods.registry import algorithm_of
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.problem import drafted

M, N = A.shape
#: Ω·L of a game in the entropy set-up with the weights (64).
GAME = 2 * math.sqrt(math.log(M) * math.log(N)) * np.abs(A).max()


def states(problem, method, steps, seed=0):
    solver = algorithm_of(method).solver(
        method, Task(drafted(problem, unlimited).prepared(None), Accuracy(1e-300), seed, None)
    )
    state = solver.start()
    for _ in range(steps):
        yield (state := solver.step(state))


def gap_of_average(state):
    x, y = state.epoch.average.blocks
    return (A @ x).max() - (y @ A).min()


def test_the_gap_of_dmp_is_within_omega_over_the_sum_of_its_steps_at_every_step():
    run = states(mpdist.MatrixGame(A), mpdist.DMP(geometry="entropy"), 300)
    for t, state in enumerate(run, 1):
        assert gap_of_average(state) <= GAME / np.abs(A).max() / state.epoch.weight
        assert gap_of_average(state) <= GAME / t
    assert gap_of_average(state) > GAME / np.abs(A).max() / state.epoch.weight / 10


@pytest.mark.parametrize(
    ("options", "bound"),
    [
        ({}, lambda t, noise: 7 * GAME / t + 6 * noise / math.sqrt(t)),  # (49)
        (
            {"steps": "offline"},
            lambda t, noise: max(2 * noise * math.sqrt(6 / t), 2 * 3**0.5 * GAME / t),
        ),  # (44)
    ],
    ids=["online", "offline"],
)
def test_the_mean_gap_of_basic_smp_is_within_its_bound(options, bound):
    method = mpdist.SMP(k=20, restart="C00E", anchored=False, implementation="basic", **options)
    runs = [
        list(map(gap_of_average, states(mpdist.MatrixGame(A), method, 300, seed)))
        for seed in range(8)
    ]
    # √Ω·σ, with σ = M*/√k.
    noise, means = 2 * math.sqrt(2) * GAME / math.sqrt(20), np.mean(runs, axis=0)
    assert all(mean <= bound(t, noise) for t, mean in enumerate(means, 1))
    assert means[-1] < means[0] / 2


def test_the_basic_online_rule_keeps_its_balance_and_restarts_from_the_centre(monkeypatch):
    method = mpdist.SMP(k=3, restart="C00E", anchored=False, implementation="basic")
    credits = [state.pace.credit for state in states(mpdist.MatrixGame(A), method, 100)]
    assert credits == sorted(credits)
    assert credits[-1] > 0
    assert step_rules.Cautious(k=1).patience(1, 0) == 272**2
    monkeypatch.setattr(step_rules.Cautious, "patience", lambda *_: 7)
    epochs = [state.epoch for state in states(mpdist.MatrixGame(A), method, 9)]
    assert [epoch.steps for epoch in epochs] == [1, 2, 3, 4, 5, 6, 7, 1, 2]
    np.testing.assert_allclose(epochs[-1].origin[0].value, 1 / N)


@pytest.mark.parametrize("setup", ["euclidean", "power"])
@pytest.mark.parametrize("kind", [mpdist.FastGradient, mpdist.PrimalGradient, mpdist.DualGradient])
def test_the_gradient_methods_meet_their_bounds_at_every_step(kind, setup):
    case = CASES["lasso-l1"]
    problem, X = case.problem(case.matrix), case.matrix
    x = solve(problem, eps=1e-10).x
    p, c = 1 + 1 / math.log(N), L1Norm(N).power()[1]
    distance = x @ x / 2 if setup == "euclidean" else c / 2 * np.linalg.norm(x, p) ** 2
    # Backtracking may overshoot the Lipschitz constant by a factor of 2.
    L = 2 * (np.linalg.norm(X, 2) if setup == "euclidean" else np.linalg.norm(X, axis=0).max()) ** 2
    fast = kind is mpdist.FastGradient
    method = kind(geometry=setup, **{"adaptive": False} if fast else {})
    for t, state in enumerate(states(problem, method, 200), 1):
        at = state.y.u if fast else state.best.x
        error = np.sum((X @ at - B) ** 2) / 2 + case.lam * np.abs(at).sum() - case.optimum
        assert error <= (4 * L * distance / (t * (t + 3)) if fast else L * distance / t)
        assert not fast or error <= distance / state.weight + 1e-7


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("eps", [1e-1, 1e-3, 1e-5])
def test_the_number_of_stages_is_logarithmic(p, eps):
    """(82), for stages that end at a share of 0.6: the upper bound falls by 1/(2·0.6) a stage."""
    matrix, b, delta = sparse_instance(20, 50, p)
    result = solve(mpdist.BasisPursuit(matrix, b, delta, p), method="dmp", eps=eps)
    first, size = 1 / result.history[0].lower_bound, np.linalg.norm(b, p)
    reach = (np.linalg.norm(matrix, p, axis=0).max() + first * size) / math.sqrt(0.6)
    assert result.stages <= 2 + math.log(reach * optimum(matrix, b, delta, p) / eps) / math.log(1.2)


@pytest.mark.parametrize("d", [1, 2, 4, 6])
def test_the_subspace_meets_inequality_8(d):
    V = CASES["subspace"].matrix
    result = solve(mpdist.LowDimApprox(V * np.arange(1, 61)[:, None], d, normalize=True))
    E = result.subspace
    assert result.deviation == pytest.approx(
        np.linalg.norm(V - V @ E @ E.T, axis=1).max(), abs=1e-7
    )
    assert result.deviation**2 <= (d + 1) * (1 - result.objective) + 1e-12
    assert result.deviation**2 >= 1 - result.upper_bound - 1e-12


ATOMS = [
    GroupNorm(np.arange(12) % 5),
    NuclearNorm((3, 4)),
    JoinedNorm([L1Norm(6), NuclearNorm((2, 3))]),
]
GEOMETRIES = [
    *(UnitBall(atoms).geometry(setup) for atoms in ATOMS for setup in SETUPS),
    *(Penalised(atoms, 0.7, euclidean=flat) for atoms in ATOMS for flat in (True, False)),
    *(simplices := [Probabilities(3).geometry(setup) for setup in ("euclidean", "entropy")]),
    *(SpectralSimplex(Probabilities(3)).geometry(setup) for setup in ("euclidean", "entropy")),
    Fantope(4, 2).geometry("euclidean"),
    Product(
        [
            Factor(simplices[1], np.array([0, 2, 4]), -0.5, 3),
            Factor(simplices[0], np.array([1, 3, 5]), 2),
        ]
    ),
]
