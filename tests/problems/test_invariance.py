"""What should not matter to a default answer does not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from raw_problems import Data

import mpdist
from mpdist import BasisPursuit, Composite, Lasso, solve, terms

pytestmark = pytest.mark.sweep

DATA = st.builds(Data, st.sampled_from(["scales", "means", "counts", "wine"]), st.integers(0, 99))
DECADES = st.integers(-6, 6).map(lambda power: 10.0**power)
FEW = settings(max_examples=6)

#: From the data, A, b and their units: the problem, and the unit of its objective.
POSED = {
    "pursuit": lambda d, A, b, a, s: (BasisPursuit(A, b, s * norm(d.noise)), s / a),
    "dantzig": lambda d, A, b, a, s: (mpdist.Dantzig(A, b, a * s * d.lam), s / a),
    "lasso": lambda d, A, b, a, s: (Lasso(A, b, a * s * d.lam, intercept=True), s * s),
    "penalized": lambda d, A, b, a, s: (mpdist.PenalizedRecovery(A, b, 1 / (a * d.lam)), s / a),
    "game": lambda d, A, b, a, s: (mpdist.MatrixGame(A), a),
    "nonnegative": lambda d, A, b, a, s: (
        Composite([terms.Squared(A, -b), terms.Box(0), terms.L1(weight=a * s * d.lam)]),
        s * s,
    ),
    "deviations": lambda d, A, b, a, s: (
        Composite([terms.Absolute(A, -b), terms.L1(weight=a * d.lam)]),
        s,
    ),
    "ball": lambda d, A, b, a, s: (
        Composite([terms.L1(), terms.Ball(s * norm(d.noise), A, -b)]),
        s / a,
    ),
}


def assert_alike(one, other, unit=1.0):
    assert one.status == other.status == "solved"
    assert other.objective / unit == pytest.approx(one.objective, rel=1e-3)


@pytest.mark.parametrize("name", POSED)
@FEW
@given(d=DATA, a=DECADES, s=DECADES)
def test_the_units_of_the_matrix_and_of_b(name, d, a, s):
    other, unit = POSED[name](d, a * d.A, s * d.b, a, s)
    assert_alike(solve(POSED[name](d, d.A, d.b, 1, 1)[0]), solve(other), unit)


@pytest.mark.parametrize("name", POSED)
@FEW
@given(d=DATA)
def test_the_order_of_rows_and_columns(name, d):
    rows, columns = d.rng.permutation(d.m), d.rng.permutation(d.n)
    pairs = (d.A, d.b), (d.A[rows][:, columns], d.b[rows])
    assert_alike(*(solve(POSED[name](d, A, b, 1, 1)[0]) for A, b in pairs))


@pytest.mark.parametrize("method", ["auto", "comp", "papc"])
@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e6])
def test_the_units_of_an_equation(method, unit):
    A = unit * np.random.default_rng(0).standard_normal((12, 4))
    problem = Composite([terms.L1(), terms.Ball(0, A, -A @ [1, 0, 2, 0])])
    assert solve(problem, method=method).objective == pytest.approx(3, rel=1e-3)


@FEW
@given(d=DATA, shift=st.sampled_from([-1e3, 1e6]))
def test_a_shift_that_the_intercept_absorbs(d, shift):
    moved = d.A + shift * d.A.std(axis=0) * d.rng.random(d.n) / 100
    pairs = (d.A, d.b), (moved, d.b + shift)
    assert_alike(*(solve(Lasso(A, b, d.lam, intercept=True)) for A, b in pairs))


@pytest.mark.parametrize("method", ["auto", "comp", "papc"])
@pytest.mark.parametrize("loss", [terms.Squared, terms.Absolute])
@FEW
@given(seed=st.integers(0, 99), shift=st.sampled_from([-1e3, 1e6]))
def test_a_shift_that_total_variation_absorbs(method, loss, seed, shift):
    rng = np.random.default_rng(seed)
    signal = np.repeat(3 * rng.standard_normal(4), 15) + rng.standard_normal(60)
    plain, moved = (
        solve(Composite([loss(c=-s), terms.TotalVariation(60, weight=3)]), method=method)
        for s in (signal, signal + shift)
    )
    assert_alike(plain, moved)
