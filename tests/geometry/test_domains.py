"""Prox mappings and samples on products, and on sets of groups and of matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpdist.functions.atomic import JoinedNorm
from mpdist.functions.ball import UnitBall
from mpdist.functions.group import GroupNorm
from mpdist.functions.l1 import L1Norm
from mpdist.functions.nuclear import NuclearNorm
from mpdist.functions.simplex import CappedSimplex, Probabilities
from mpdist.functions.spectahedron import Fantope, SpectralSimplex
from mpdist.geometry.base import SETUPS
from mpdist.geometry.penalised import Penalised
from mpdist.geometry.product import Factor, Product

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 12), st.integers(1, 12))
def test_a_capped_point_is_the_mean_of_its_vertices(seed, n, d):
    capped = CappedSimplex(max(n, d), min(n, d))
    q = capped.project(np.random.default_rng(seed).standard_normal(capped.size))
    vertices, weights = capped.vertices(q)
    assert all(vertex.sum() == capped.mass for vertex in vertices)
    np.testing.assert_allclose([sum(weights), *np.dot(weights, vertices)], [1, *q], atol=1e-11)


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


@pytest.mark.parametrize("domain", GEOMETRIES, ids=lambda g: f"{type(g).__name__}-{g.order}")
@given(seed=SEEDS, step=st.sampled_from([0.01, 1.0, 30.0]))
def test_prox_is_the_minimiser_and_support_is_a_bound(domain, seed, step):
    start, field, *others = np.random.default_rng(seed).standard_normal((8, domain.size))
    z = domain.point(start / 3)
    w = domain.prox(z, field, step)

    def cost(point):
        return step * (field @ point.value + domain.penalty(point.value)) + domain.distance(
            z, point
        )

    rivals = [domain.prox(w, other, 10.0**-k) for k, other in enumerate(others)]
    assert all(cost(w) <= cost(rival) + 1e-9 * (1 + abs(cost(w))) for rival in rivals)
    if not isinstance(domain, Penalised):
        assert domain.contains(w.value)
        assert field @ domain.prox(z, -field, 1e7).value == pytest.approx(
            domain.support(field), abs=1e-3
        )


@pytest.mark.parametrize(
    "domain", [GEOMETRIES[i] for i in (0, 3, -3, -2, -1)], ids=lambda g: type(g).__name__
)
def test_samples_are_unbiased_and_stay_in_the_domain(domain):
    start = np.random.default_rng(0).standard_normal(domain.size) / 5
    z = (domain.point(start).value + domain.centre) / 2
    draws = [domain.sample(z, 2, (i + 0.5) / 400, inside=True).added(0 * z, 0) for i in range(400)]
    assert all(map(domain.contains, draws))
    assert np.std(draws, axis=0).max() > 0.01
    np.testing.assert_allclose(np.mean(draws, axis=0), z, atol=0.01)
