"""Sums of terms, each beside the same model in cvxpy."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from family import GROUPS, SHAPE, WEIGHTS, A, B, M, N, members

import mpdist
from mpdist import Composite, MatrixCompletion, SemiSeparable, terms

RNG = np.random.default_rng(1)
LABELS = np.sign(B - 0.5)
NOISY = np.repeat([0.0, 2.0, 1.0, -1.0], 10) + 0.3 * RNG.standard_normal(N)
LOW = RNG.standard_normal((9, 2)) @ RNG.standard_normal((2, 12)) + 0.1 * RNG.standard_normal(
    (9, 12)
)
# Unsorted, and with some cells seen twice.
ROWS, COLS = RNG.integers(0, 9, 90), RNG.integers(0, 12, 90)


@dataclass
class Sum:
    #: From the source of A.
    problem: object
    #: From a cvxpy x to the objective and the constraints.
    model: object
    methods: tuple = ("comp", "papc", "ssnal")
    bounded: bool = True
    size: int = N

    @cached_property
    def optimum(self):
        objective, *constraints = self.model(cp.Variable(self.size))
        return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")

    def verify(self, result):
        objective, *constraints = self.model(cp.Constant(np.asarray(result.x).ravel()))
        np.testing.assert_allclose(result.objective, objective.value, rtol=1e-8)
        assert (result.lower_bound is not None) == self.bounded
        if self.bounded:
            assert result.lower_bound <= self.optimum + 1e-7 * abs(self.optimum)
        if result.status == "solved":
            assert all(
                np.max(constraint.violation()) <= 30 * result.eps for constraint in constraints
            )
            assert result.residual <= result.eps
            assert (
                result.objective - result.lower_bound <= result.eps
                if self.bounded
                else "KKT" in result.message
            )


def matrix(x, shape=SHAPE):
    return cp.reshape(x, shape, order="C")


def tv(X):
    return cp.sum(cp.abs(X[1:] - X[:-1])) + cp.sum(cp.abs(X[:, 1:] - X[:, :-1]))


def groups(x):
    return sum(cp.norm(x[own]) for own in members(GROUPS))


def fit(x):
    return cp.sum_squares(A @ x - B) / 2


def hinge(z, labels=LABELS):
    return cp.sum(cp.pos(1 - cp.multiply(labels, z)))


def logistic(z, labels=LABELS):
    return cp.sum(cp.logistic(-cp.multiply(labels, z)))


def huber(z, threshold):
    return cp.sum(cp.huber(z, threshold)) / 2


def vertex(g):
    """Of the l1 ball of radius 2."""
    return -2.0 * np.sign(g) * (np.arange(len(g)) == np.abs(g).argmax())


def completion(loss, l1):
    values = np.sign(LOW[ROWS, COLS]) if loss == "hinge" else LOW[ROWS, COLS]

    def model(x):
        seen = x[ROWS * 12 + COLS]
        losses = {
            "squared": cp.sum_squares(seen - values) / 2,
            "absolute": cp.norm1(seen - values),
            "hinge": hinge(seen, values),
        }
        return [losses[loss] + l1 * cp.norm1(x) + 1.5 * cp.normNuc(matrix(x, LOW.shape))]

    def problem(_):
        return MatrixCompletion(LOW.shape, ROWS, COLS, values, nuclear=1.5, l1=l1, loss=loss)

    return Sum(problem, model, ("comp", "papc", "semi-mp"), size=LOW.size)


def decomposition(x):
    L, S, T = (matrix(x[i * LOW.size : (i + 1) * LOW.size], LOW.shape) for i in range(3))
    return [
        cp.norm(L + S + T - LOW - 3, "fro")
        + 0.4 * cp.normNuc(L)
        + 0.15 * cp.sum(cp.abs(S))
        + 0.06 * tv(T)
    ]


ALL = "comp", "papc", "semi-mp"
SUMS = {
    "fused": Sum(
        lambda S: Composite(
            [terms.Squared(S, -B), terms.L1(weight=0.5), terms.TotalVariation(N, weight=2)]
        ),
        lambda x: [fit(x) + 0.5 * cp.norm1(x) + 2 * cp.tv(x)],
    ),
    "denoising": Sum(
        lambda S: Composite([terms.Squared(c=-NOISY, weight=3), terms.TotalVariation(SHAPE)]),
        lambda x: [1.5 * cp.sum_squares(x - NOISY) + tv(matrix(x))],
    ),
    "only-tv": Sum(
        lambda S: Composite([terms.L2(S, -B), terms.TotalVariation(SHAPE, weight=0.3)]),
        lambda x: [cp.norm(A @ x - B) + 0.3 * tv(matrix(x))],
    ),
    "robust-groups": Sum(
        lambda S: Composite(
            [terms.Absolute(S, -B), terms.Group(GROUPS, weight=3), terms.Box(-0.5, WEIGHTS)]
        ),
        lambda x: [cp.norm1(A @ x - B) + 3 * groups(x), x >= -0.5, x <= WEIGHTS],
    ),
    "hinge-nuclear": Sum(
        lambda S: Composite(
            [terms.Hinge(LABELS, S), terms.Nuclear(SHAPE, weight=4), terms.L1(weight=0.5)]
        ),
        lambda x: [hinge(A @ x) + 4 * cp.normNuc(matrix(x)) + 0.5 * cp.norm1(x)],
        ALL,
    ),
    "logistic": Sum(
        lambda S: Composite([terms.Logistic(LABELS, S, B / 9, weight=2), terms.L1(weight=0.7)]),
        lambda x: [2 * logistic(A @ x + B / 9) + 0.7 * cp.norm1(x)],
    ),
    "logistic-of-x": Sum(
        lambda S: Composite([terms.Logistic(np.sign(NOISY)), terms.Squared(S, -B), terms.L2()]),
        lambda x: [logistic(x, np.sign(NOISY)) + fit(x) + cp.norm(x)],
    ),
    "huber": Sum(
        lambda S: Composite([terms.Huber(0.3, S, -B, weight=3), terms.Group(GROUPS, weight=2)]),
        lambda x: [3 * huber(A @ x - B, 0.3) + 2 * groups(x)],
    ),
    "huber-denoising": Sum(
        lambda S: Composite([terms.Huber(0.2, c=-NOISY), terms.TotalVariation(N, weight=0.3)]),
        lambda x: [huber(x - NOISY, 0.2) + 0.3 * cp.tv(x)],
    ),
    "smooth-sum-bound": Sum(
        lambda S: Composite(
            [
                terms.Squared(c=-NOISY),
                terms.SumBound([terms.Logistic(LABELS, S), terms.Huber(0.5)], 14),
            ]
        ),
        lambda x: [cp.sum_squares(x - NOISY) / 2, logistic(A @ x) + huber(x, 0.5) <= 14],
    ),
    "shifted-sum-bound": Sum(
        lambda S: Composite([terms.Squared(S, -B), terms.SumBound([terms.L1(c=-NOISY)], 20)]),
        lambda x: [fit(x), cp.norm1(x - NOISY) <= 20],
    ),
    "simplex": Sum(
        lambda S: Composite(
            [
                terms.Squared(S, -B),
                terms.Simplex(on=slice(0, 30)),
                terms.Ball(0.5, p=1, on=slice(30, 40)),
            ]
        ),
        lambda x: [fit(x), x[:30] >= 0, cp.sum(x[:30]) == 1, cp.norm1(x[30:]) <= 0.5],
    ),
    "mapped-ball": Sum(
        lambda S: Composite([terms.L1(), terms.Ball(0.3, S, -B, p="inf"), terms.Box(-0.2)]),
        lambda x: [cp.norm1(x), cp.norm(A @ x - B, "inf") <= 0.3, x >= -0.2],
    ),
    "away-from-zero": Sum(
        lambda S: Composite([terms.L2(S, -B), terms.L1(weight=0.7), terms.Box(WEIGHTS - 1.7, 3)]),
        lambda x: [cp.norm(A @ x - B) + 0.7 * cp.norm1(x), x >= WEIGHTS - 1.7, x <= 3],
    ),
    "analysis": Sum(
        lambda S: Composite(
            [
                terms.L2(c=-NOISY),
                terms.TotalVariation(M, S, B, weight=0.05),
                terms.L1(S, weight=0.02),
            ]
        ),
        lambda x: [cp.norm(x - NOISY) + 0.05 * cp.tv(A @ x + B) + 0.02 * cp.norm1(A @ x)],
    ),
    "sum-bound": Sum(
        lambda S: Composite(
            [
                terms.Squared(c=-NOISY),
                terms.SumBound(
                    [terms.TotalVariation(N), terms.Hinge(LABELS, S), terms.Squared(weight=0.2)], 12
                ),
            ]
        ),
        lambda x: [
            cp.sum_squares(x - NOISY) / 2,
            cp.tv(x) + hinge(A @ x) + 0.1 * cp.sum_squares(x) <= 12,
        ],
    ),
    "nonnegative": Sum(
        lambda S: Composite(
            [terms.Squared(S, -B), terms.Squared(np.eye(N) * WEIGHTS), terms.Box(0)]
        ),
        lambda x: [fit(x) + cp.sum_squares(cp.multiply(WEIGHTS, x)) / 2, x >= 0],
    ),
    "own-prox": Sum(
        lambda S: Composite(
            [
                terms.Absolute(S, -B),
                terms.Custom(
                    lambda z: z @ z + z.sum(), prox=lambda v, t: (v - t) / (1 + 2 * t), weight=4
                ),
            ]
        ),
        lambda x: [cp.norm1(A @ x - B) + 4 * (cp.sum_squares(x) + cp.sum(x))],
        bounded=False,
    ),
    "own-lmo": Sum(
        lambda S: Composite(
            [terms.Absolute(S, -B), terms.Custom(lambda z: 0, lmo=vertex), terms.TotalVariation(N)]
        ),
        lambda x: [cp.norm1(A @ x - B) + cp.tv(x), cp.norm1(x) <= 2],
        ("semi-mp",),
    ),
    "semi-separable": Sum(
        lambda S: SemiSeparable(
            [
                ([terms.L1(), terms.Ball(2.0)], S),
                ([terms.Squared(weight=5), terms.TotalVariation(M)], np.eye(M)),
            ],
            B,
        ),
        lambda x: [
            cp.norm1(x[:N]) + 2.5 * cp.sum_squares(x[N:]) + cp.tv(x[N:]),
            cp.norm(x[:N]) <= 2,
            A @ x[:N] + x[N:] == B,
        ],
        size=N + M,
    ),
    **{
        f"completion-{loss}-{l1}": completion(loss, l1)
        for loss in ("squared", "absolute", "hinge")
        for l1 in (0, 0.1)
    },
    "image": Sum(
        lambda _: mpdist.ImageDecomposition(LOW + 3, nuclear=0.4, l1=0.15, tv=0.06),
        decomposition,
        ALL,
        size=3 * LOW.size,
    ),
}
