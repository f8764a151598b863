import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import FITS, assert_certified, dense, optimum, sparse_instance

import mpdist
from mpdist import DMP, SMP, BasisPursuit, solve
from mpdist.experiments.instances import DELTA, EPS, planted
from mpdist.functions.ball import UnitBall
from mpdist.functions.l2 import L2Norm
from mpdist.matrix.operator import Operator
from mpdist.methods.mirror_prox.oracles import SampledOracle
from mpdist.methods.mirror_prox.stages import LowerModel
from mpdist.problems.saddle.form import Cut, Evaluation

METHODS = ["dmp", "smp"]


def assert_optimal(result, A, b, delta, p):
    assert_certified(result, A, b, delta, p)
    assert result.lower_bound <= optimum(A, b, delta, p) * (1 + 1e-6)
    assert result.objective >= optimum(A, b, delta + result.eps, p) * (1 - 1e-6) - 1e-8


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("method", ["dmp", "smp", SMP(k=8)])
def test_high_accuracy_agrees_with_outside_solvers(method, p):
    A, b, delta = sparse_instance(30, 60, p)
    result = solve(BasisPursuit(A, b, delta, p), method=method, eps=1e-6)
    assert_certified(result, A, b, delta, p)
    assert result.objective == pytest.approx(optimum(A, b, delta, p), rel=1e-5)


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize(
    "method",
    [
        *(DMP(restart=name) for name in ("C00E", "B25P", "L75P", "C00", "B100", "L100E")),
        *(SMP(k=10, restart=name) for name in ("C00E", "B25P", "L75P", "B100")),
        SMP(k=10, restart="C00E", anchored=False),
        SMP(k=10, restart="C00", anchored=False),
        SMP(k=1),
    ],
    ids=str,
)
def test_every_variant(method, p):
    A, b, delta = sparse_instance(20, 40, p, nonzeros=3)
    result = solve(BasisPursuit(A, b, delta, p), method=method, eps=0.02 * np.linalg.norm(b, p))
    assert_optimal(result, A, b, delta, p)


@given(
    seed=st.integers(0, 10**6),
    m=st.integers(1, 12),
    n=st.integers(1, 20),
    p=st.sampled_from(FITS),
    delta=st.sampled_from([0.0, 0.01, 0.3]),
    method=st.sampled_from(METHODS),
)
def test_random_problems(seed, m, n, p, delta, method):
    A, b, _ = sparse_instance(m, n, p, seed, delta=delta)
    eps = 1e-3 * np.linalg.norm(b, p)
    result = solve(BasisPursuit(A, b, delta, p), method=method, eps=eps, seed=seed)
    if np.linalg.norm(b, p) <= delta:
        assert not result.x.any()
    else:
        assert_optimal(result, A, b, delta, p)


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("of_a", "of_b"), [(2.0**27, 1), (2.0**-27, 1), (1, 2.0**27), (1, 2.0**-27)]
)
def test_rescaling_changes_only_the_units(method, p, of_a, of_b):
    A, b, delta = sparse_instance(15, 30, p, nonzeros=2)
    plain = solve(BasisPursuit(A, b, delta, p), method=method)
    scaled = solve(BasisPursuit(of_a * A, of_b * b, of_b * delta, p), method=method)
    assert scaled.calls == plain.calls
    np.testing.assert_allclose(scaled.x * of_a / of_b, plain.x, atol=1e-9)


@pytest.mark.parametrize("kind", ["gaussian", "dct"])
@pytest.mark.parametrize("method", METHODS)
def test_generated_matrices_recover_a_signal(method, kind):
    spec = f"{kind}:120x256?seed=4"
    A, signal = dense(spec), np.eye(256)[[3, 77, 200]].T @ [1, -2, 0.5]
    result = solve(BasisPursuit(spec, A @ signal), method=method)
    assert_certified(result, A, A @ signal, 0, 2)
    np.testing.assert_allclose(result.x, signal, atol=2e-3)


@pytest.mark.parametrize(
    ("method", "p", "most"),
    [("dmp", 2, 282), ("dmp", np.inf, 1530), ("smp", 2, 3910), ("smp", np.inf, 10568)],
)
def test_fewer_calls_than_the_paper(method, p, most):
    instance = planted((1000, 2000), p, seed=11)
    result = solve(BasisPursuit(instance.spec, instance.b, DELTA, p), method=method, eps=EPS)
    assert_certified(result, dense(instance.spec), instance.b, DELTA, p)
    assert result.calls < most
    assert result.stages <= 10
    assert instance.errors(result.x)[1] < 0.1


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_problem_ends_with_a_witness(method, p):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    with pytest.warns(mpdist.NotSolvedWarning, match="raise delta"):
        result = solve(BasisPursuit(A, b, 0.1, p), method=method)
    margin = b @ result.y - 0.1 * np.linalg.norm(result.y, 2 if p == 2 else 1)
    assert result.status == "infeasible"
    assert np.abs(A.T @ result.y).max() < 1e-7 * margin


def test_a_zero_matrix_is_infeasible():
    with pytest.warns(mpdist.NotSolvedWarning):
        result = solve(BasisPursuit(np.zeros((3, 4)), np.ones(3)))
    assert (result.status, result.lower_bound, result.passes) == ("infeasible", np.inf, 1)


@pytest.mark.parametrize("anchor_size", [0, 1])
def test_the_sampled_oracle_is_unbiased_and_exact_where_it_lands(anchor_size):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((9, 14))
    z = (rng.standard_normal(14), rng.standard_normal(9))
    u, y = (anchor_size * rng.standard_normal(size) for size in (14, 9))
    oracle = SampledOracle(
        Operator(mpdist.open_matrix(A)),
        [UnitBall(L2Norm(14)).geometry("euclidean"), UnitBall(L2Norm(9)).geometry("euclidean")],
        (3, 3),
        seed=0,
        anchored=True,
    )
    draws = []
    for _ in range(4000):
        zeta, anchor = oracle(z, Evaluation((u, y), A @ u, y @ A))
        draws.append(np.r_[zeta.ax, zeta.aty])
    for at in zeta, anchor:
        np.testing.assert_allclose(np.r_[at.ax, at.aty], np.r_[A @ at.blocks[0], at.blocks[1] @ A])
    error = np.std(draws, axis=0) / len(draws) ** 0.5
    assert (error > 0.005).all()
    assert (np.abs(np.mean(draws, axis=0) - np.r_[A @ z[0], z[1] @ A]) < 4 * error).all()
    assert oracle.operator.passes == pytest.approx(4000 * 3 * (9 + 14) / A.size)


@given(st.lists(st.tuples(st.floats(-5, -0.1), st.floats(-5, 5)), max_size=8))
def test_the_lower_model_is_the_maximum_of_its_cuts(pairs):
    cuts = [Cut(-1.0, 1.0), *(Cut(*pair) for pair in pairs)]
    model = LowerModel(1.0, 0.0, 1.0)
    for cut in cuts:
        model = model.add(cut)
    assert model.value == max(cut.at(1.0) for cut in cuts)
    assert max(cut.at(model.root) for cut in cuts) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"restart": "X10"}, "unknown restart"),
        ({"restart": "C50E"}, "unknown restart"),
        ({"geometry": "round"}, "unknown geometry"),
        ({"restart": "B25P", "geometry": "entropy"}, "names the power geometry"),
        ({"k": 0}, "k must be"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(mpdist.InputError, match=cause):
        SMP(**options)
