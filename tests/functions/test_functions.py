"""The identities that tie a function's value, prox mapping and conjugate together."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scipy.special
from family import GROUPS, N
from hypothesis import given
from hypothesis import strategies as st
from sums import LABELS

from mpdist import terms
from mpdist.functions.public.term import place
from mpdist.matrix.meter import Meter

SEEDS = st.integers(0, 2**32)


TERMS = [
    terms.Squared(weight=3),
    terms.L2(weight=2),
    terms.Absolute(weight=0.5),
    terms.Hinge(np.resize(LABELS, N), weight=2),
    terms.Logistic(np.resize(LABELS, N), weight=2),
    terms.Huber(0.7, weight=3),
    terms.Group(GROUPS),
    terms.Nuclear((5, 8), weight=2),
    terms.Box(-1, np.inf),
    terms.Box(-np.arange(N), 0.5),
    *(terms.Ball(2, p=p) for p in (1, 2, "inf")),
    terms.Simplex(),
    terms.SumBound([terms.Hinge(np.ones(20), on=(0, 20)), terms.Squared(on=(20, N))], 5),
    terms.SumBound([terms.L1(weight=2)], 5),
    terms.SumBound([terms.Logistic(np.ones(20), on=(0, 20)), terms.Huber(1, on=(20, N))], 5),
]


@pytest.mark.parametrize("term", TERMS, ids=repr)
@given(seed=SEEDS, step=st.sampled_from([0.01, 1.0, 50.0]))
def test_prox_and_conjugate_meet_in_fenchels_equality(term, seed, step):
    term = place(term, N, Meter(1)).function
    v, other = 3 * np.random.default_rng(seed).standard_normal((2, N))
    z, y = term.prox(v, step), term.dual_prox(v / step, 1 / step)
    np.testing.assert_allclose(z + step * y, v, atol=1e-9)
    assert max(term.violation(z), term.dual_scale(y) - 1) <= 1e-9
    assert term.fenchel_gap(z, y) == pytest.approx(0, abs=1e-7 / step)
    assert term.fenchel_gap(term.prox(other, step), y) >= -1e-7 / step


@pytest.mark.parametrize("shape", [(20, 50), (50, 20)])
def test_the_quick_nuclear_prox_is_that_of_the_svd(shape):
    X = np.random.default_rng(0).standard_normal(shape)
    left, values, right = np.linalg.svd(X, full_matrices=False)
    term = place(terms.Nuclear(shape), X.size, Meter(1)).function
    np.testing.assert_allclose(
        term.prox(X.ravel(), 6), ((left * np.maximum(values - 6, 0)) @ right).ravel(), atol=1e-12
    )
    assert term.dual_scale(X.ravel()) == pytest.approx(values[0], rel=1e-13)


@pytest.mark.parametrize("term", TERMS, ids=repr)
@given(seed=SEEDS)
def test_a_gradient_is_the_slope_and_changes_no_faster_than_is_claimed(term, seed):
    f = place(term, N, Meter(1)).function
    z, direction = np.random.default_rng(seed).standard_normal((2, N))
    if f.smoothness is None:
        with pytest.raises(NotImplementedError):
            f.gradient(z)
        return
    rise = (f.value(z + 1e-6 * direction) - f.value(z - 1e-6 * direction)) / 2e-6
    assert f.gradient(z) @ direction == pytest.approx(rise, abs=1e-5)
    change = np.linalg.norm(f.gradient(z + direction) - f.gradient(z))
    assert change <= f.weight * f.smoothness * np.linalg.norm(direction) * (1 + 1e-12)


@pytest.mark.parametrize("step", [0, 1e-12, 1.0, 1e6, 1e200])
def test_the_logistic_prox_solves_its_equation_at_any_size(step):
    v = np.array([-1e9, -700, -30, -1, 0, 1e-9, 2, 40, 800, 1e9])
    z = place(terms.Logistic(np.ones(len(v))), len(v), Meter(1)).function.prox(v, step)
    for side in -1, 1:
        u = z + side * 1e-13 * (1 + np.abs(z))
        assert (side * (u - v - step * scipy.special.expit(-u)) > 0).all()


@pytest.mark.parametrize("term", TERMS, ids=repr)
@given(seed=SEEDS, step=st.sampled_from([0.1, 1.0]))
def test_the_derivative_of_a_prox_mapping_is_its_slope(term, seed, step):
    f = place(term, N, Meter(1)).function
    v, direction = 3 * np.random.default_rng(seed).standard_normal((2, N))
    rise = (f.prox(v + 1e-6 * direction, step) - f.prox(v - 1e-6 * direction, step)) / 2e-6
    np.testing.assert_allclose(f.prox_derivative(v, step)(direction[None])[0], rise, atol=1e-4)


@pytest.mark.parametrize(
    "term", [t for t in TERMS if place(t, N, Meter(1)).function.steps_by_entry], ids=repr
)
@given(seed=SEEDS)
def test_a_prox_mapping_with_a_step_for_each_entry_is_optimal(term, seed):
    f, rng = place(term, N, Meter(1)).function, np.random.default_rng(seed)
    v, steps = 3 * rng.standard_normal(N), 10 ** rng.uniform(-3, 3, N)
    z = f.prox(v, steps)
    y = (v - z) / steps
    assert max(f.violation(z), f.dual_scale(y) - 1) <= 1e-7
    assert f.fenchel_gap(z, y) == pytest.approx(0, abs=1e-7 * (1 + np.abs(y).sum()))
