import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import rel_entr, softmax

from mpdist.functions.ball import UnitBall
from mpdist.functions.l1 import L1Norm
from mpdist.functions.l2 import L2Norm
from mpdist.geometry.base import SETUPS
from mpdist.geometry.sampling import sparsify

SEEDS = st.integers(0, 2**32)


def ball(size, setup, order=1):
    return UnitBall(L1Norm(size) if order == 1 else L2Norm(size)).geometry(setup)


@pytest.mark.parametrize(("setup", "order"), [*((s, 1) for s in SETUPS), ("euclidean", 2)])
@given(seed=SEEDS, size=st.integers(1, 30), step=st.sampled_from([1e-3, 0.3, 5.0, 300.0]))
def test_prox_is_the_minimiser(setup, order, seed, size, step):
    rng, geometry = np.random.default_rng(seed), ball(size, setup, order)
    z = geometry.point(rng.standard_normal(size) * rng.random() / size)
    field = rng.standard_normal(size)
    w = geometry.prox(z, field, step)
    assert np.linalg.norm(w.value, order) <= 1 + 1e-9
    moved = geometry.distance(z, w)
    assert moved >= 0.5 * np.linalg.norm(w.value - z.value, geometry.order) ** 2 - 1e-9
    assert geometry.distance(geometry.point(np.zeros(size)), w) <= geometry.radius + 1e-9
    for scale in 1e-3, 0.1, 10:
        other = geometry.point(w.value + scale * rng.standard_normal(size))
        # The three-point inequality holds for the minimiser, and for nothing else.
        gain = step * field @ (other.value - w.value) + geometry.distance(z, other) - moved
        assert gain >= geometry.distance(w, other) - 1e-8 * (1 + step)


@pytest.mark.parametrize("setup", SETUPS)
def test_a_point_inside_is_kept(setup):
    value = np.array([0.5, -0.2, 0.0, 0.1])
    np.testing.assert_allclose(ball(4, setup).point(value).value, value, atol=1e-12)


def test_entropy_is_that_of_the_doubled_simplex():
    geometry, (f, g) = ball(6, "entropy"), np.random.default_rng(0).standard_normal((2, 6))
    z = geometry.prox(geometry.point(np.zeros(6)), f, 1.0)
    w = geometry.prox(z, g, 1.0)
    before, after = softmax(np.r_[-f, f]), softmax(np.r_[-f - g, f + g])
    np.testing.assert_allclose(w.value, after[:6] - after[6:])
    assert geometry.distance(z, w) == pytest.approx(rel_entr(after, before).sum())


@given(seed=SEEDS, size=st.integers(1, 40), k=st.integers(1, 12), tail=st.sampled_from([1, 9]))
def test_sparsify_is_unbiased(seed, size, k, tail):
    rng = np.random.default_rng(seed)
    v = rng.standard_normal(size) ** tail * (rng.random(size) < 0.8)
    mean, grid = np.zeros(size), (np.arange(1000) + 0.5) / 1000
    for uniform in grid:
        indices, values = sparsify(v, k, uniform)
        assert len(indices) <= k
        assert (np.diff(indices) > 0).all()
        mean[indices] += values / len(grid)
    assert np.abs(values).sum() == pytest.approx(np.abs(v).sum())
    np.testing.assert_allclose(mean, v, atol=2e-3 * np.abs(v).sum() / k)
