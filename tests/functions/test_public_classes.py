"""One kind of face where another belongs."""

import numpy as np
import pytest
from family import GROUPS, SHAPE, WEIGHTS, A, B, M, N

import mpdist
from mpdist import Composite, InputError, solve, terms

TWINS = [
    (mpdist.L1(), terms.L1()),
    (mpdist.GroupL2(GROUPS), terms.Group(GROUPS)),
    (mpdist.Nuclear(SHAPE), terms.Nuclear(SHAPE)),
]


@pytest.mark.parametrize(("norm", "term"), TWINS, ids=repr)
def test_a_norm_and_its_term_stand_for_each_other(norm, term):
    lassos = (mpdist.Lasso(A, B, 1.0, norm=given) for given in (norm, term))
    np.testing.assert_array_equal(*(solve(lasso).x for lasso in lassos))
    sums = (Composite([terms.Squared(A, -B), given]) for given in (norm, term))
    np.testing.assert_array_equal(*(solve(problem).x for problem in sums))


def lasso(norm):
    return mpdist.Lasso(A, B, 1.0, norm=norm)


def a_sum(term):
    return Composite([terms.Squared(A, -B), term])


def saddle(domain):
    return mpdist.BilinearSaddle(A, domain, mpdist.Simplex(M))


@pytest.mark.parametrize(
    ("place", "given", "advice"),
    [
        (lasso, terms.L1(weight=2), r"write norm=mpdist.L1\(\), and scale lam"),
        (lasso, terms.L1(A), "put it into an mpdist.Composite"),
        (lasso, terms.TotalVariation(N), "terms.TotalVariation, put it into an mpdist.Composite"),
        (lasso, mpdist.L1, r"call it: mpdist.L1\(...\)"),
        (lasso, "l1", "mpdist.L1, .* not 'l1'"),
        (a_sum, mpdist.L1(WEIGHTS), r"write terms.L1\(scipy.sparse.diags_array\(weights\)\)"),
        (a_sum, mpdist.Simplex(N), r"not mpdist.Simplex; write terms.Simplex\(\)"),
        (a_sum, mpdist.Ball(N, 1, 3), r"write terms.Ball\(3, p=1\)"),
        (a_sum, terms.L1, r"call it: terms.L1\(...\)"),
        (saddle, terms.Simplex(), r"not terms.Simplex; write mpdist.Simplex\(40\)"),
        (saddle, terms.Ball(2, p=1), r"write mpdist.Ball\(40, p=1, radius=2\)"),
        (saddle, mpdist.L1(), r"write mpdist.Ball\(40, p=1\)"),
    ],
)
def test_otherwise_the_error_says_what_to_write(place, given, advice):
    with pytest.raises(InputError, match=advice):
        place(given)
