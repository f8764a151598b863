"""A seeded instance of every problem, with its optimum from cvxpy and its certificate in NumPy."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from numpy.linalg import eigvalsh, norm, svd
from numpy.testing import assert_allclose

import mpdist
from mpdist import Ball, Simplex, Spectahedron

RNG = np.random.default_rng(0)
M, SHAPE, N = 24, (5, 8), 40
A = RNG.standard_normal((M, N))
B = A[:, [3, 4, 17]] @ [2.0, -1.0, 1.5] + 0.1 * RNG.standard_normal(M)
GROUPS = RNG.integers(0, 12, N) * 3
BLOCKS = RNG.integers(0, 7, M)
WEIGHTS = RNG.uniform(0.5, 2, N)


def members(labels):
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def close(got, expected):
    assert_allclose(got, expected, rtol=1e-7, atol=1e-9)


class Norm:
    """Ours, and the same norm and its dual without mpdist."""

    def __init__(self, name, scale=1):
        self.name, self.scale = name, scale
        self.weights = np.linspace(1, 2, len(members(GROUPS)))
        self.ours = {
            "l1": None,
            "weighted": mpdist.L1(WEIGHTS),
            "group": mpdist.GroupL2(GROUPS, self.weights),
            "nuclear": mpdist.Nuclear(SHAPE),
            "sum": mpdist.SparsePlusLowRank(SHAPE, l1=0.5, nuclear=1.2),
        }[name]

    def of(self, x, sparse):
        x = cp.multiply(self.scale, x)
        if self.name in ("l1", "weighted"):
            return cp.norm1(cp.multiply(WEIGHTS if self.ours else 1, x))
        if self.name == "group":
            return sum(
                w * cp.norm(x[own]) for w, own in zip(self.weights, members(GROUPS), strict=True)
            )
        if self.name == "nuclear":
            return cp.normNuc(cp.reshape(x, SHAPE, order="C"))
        return 0.5 * cp.norm1(sparse) + 1.2 * cp.normNuc(cp.reshape(x - sparse, SHAPE, order="C"))

    def value(self, result):
        if self.name == "sum":
            close(result.parts.sum(axis=0), result.x)
        return self.of(result.x, None if result.parts is None else result.parts[0]).value

    def dual(self, g):
        g = g / self.scale
        if self.name in ("l1", "weighted"):
            return np.abs(g / (WEIGHTS if self.ours else 1)).max()
        if self.name == "group":
            return max(
                norm(g[own]) / w for w, own in zip(self.weights, members(GROUPS), strict=True)
            )
        top = svd(g.reshape(SHAPE), compute_uv=False)[0]
        return top if self.name == "nuclear" else max(np.abs(g).max() / 0.5, top / 1.2)


class Fit:
    def __init__(self, name):
        self.ours = {"p": np.inf, "blocks": BLOCKS} if name == "blocks" else {"p": float(name)}
        self.parts = members({"2": np.zeros(M), "inf": np.arange(M), "blocks": BLOCKS}[name])

    def of(self, r):
        return cp.max(cp.hstack([cp.norm(r[own]) for own in self.parts]))

    def dual(self, y):
        return sum(norm(y[own]) for own in self.parts)


@dataclass
class Case:
    matrix = A
    #: +1 for a minimisation.
    sense = 1

    @cached_property
    def optimum(self):
        objective, constraints = self.model()
        problem = cp.Problem(cp.Minimize(self.sense * objective), constraints)
        return self.sense * problem.solve(solver="CLARABEL")

    def verify(self, result):
        """Whatever the status, the figures are those of x and y, and they enclose the optimum."""
        objective, bound = self.recomputed(result)
        close(result.objective, objective)
        close(result.lower_bound if self.sense > 0 else result.upper_bound, bound)
        assert self.sense * (bound - self.optimum) <= 1e-6
        if result.status == "solved":
            assert self.sense * (objective - bound) <= result.eps * (1 + 1e-6)


class Pursuit(Case):
    def __init__(self, norm_="l1", fit="2"):
        self.norm, self.fit, self.delta, self.H = Norm(norm_), Fit(fit), 0.3, np.eye(M)

    def problem(self, source):
        return mpdist.BasisPursuit(source, B, self.delta, norm=self.norm.ours, **self.fit.ours)

    def model(self):
        x = cp.Variable(N)
        return self.norm.of(x, cp.Variable(N)), [self.fit.of(self.H.T @ (A @ x - B)) <= self.delta]

    def recomputed(self, result):
        residual, y = self.fit.of(cp.Constant(self.H.T @ (A @ result.x - B))).value, result.y
        close(result.residual, residual)
        assert result.status != "solved" or residual <= (self.delta + result.eps) * (1 + 1e-6)
        value = B @ self.H @ y - self.delta * self.fit.dual(y)
        assert self.norm.value(result) <= result.lower_bound
        return self.norm.value(result), value / self.norm.dual(A.T @ self.H @ y)


class Selector(Pursuit):
    def __init__(self, contrast):
        super().__init__()
        self.contrast = np.sign(A[:, :30]) if contrast else None
        self.delta, self.H = 1.0, self.contrast if contrast else A
        self.fit.parts = members(np.arange(self.H.shape[1]))

    def problem(self, source):
        return mpdist.Dantzig(source, B, self.delta, contrast=self.contrast)


class Regression(Case):
    def __init__(self, norm_="l1", **options):
        self.matrix = A * WEIGHTS + 30 * WEIGHTS * options.get("intercept", 0)
        self.options, self.lam = options, 1.5
        self.norm = Norm(norm_, self.matrix.std(axis=0) if options.get("standardize") else 1)

    def problem(self, source):
        return mpdist.Lasso(source, B, self.lam, norm=self.norm.ours, **self.options)

    def model(self):
        x, c = cp.Variable(N), cp.Variable() if self.options.get("intercept") else 0
        return cp.sum_squares(self.matrix @ x + c - B) / 2 + self.lam * self.norm.of(
            x, cp.Variable(N)
        ), []

    def recomputed(self, result):
        residual, y = norm(self.matrix @ result.x + (result.intercept or 0) - B), result.y
        close(result.residual, residual)
        assert self.norm.dual(self.matrix.T @ y) <= self.lam * (1 + 1e-9)
        assert abs(y.sum()) < 1e-10 if self.options.get("intercept") else result.intercept is None
        return residual**2 / 2 + self.lam * self.norm.value(result), B @ y - y @ y / 2


class Penalized(Case):
    def __init__(self, norm_="l1", fit="2"):
        self.norm, self.fit, self.lam = Norm(norm_), Fit(fit), 0.5 if fit == "2" else 2.0

    def problem(self, source):
        return mpdist.PenalizedRecovery(source, B, self.lam, norm=self.norm.ours, **self.fit.ours)

    def model(self):
        x = cp.Variable(N)
        return self.norm.of(x, cp.Variable(N)) + self.lam * self.fit.of(A @ x - B), []

    def recomputed(self, result):
        assert max(self.fit.dual(result.y) / self.lam, self.norm.dual(A.T @ result.y)) <= 1 + 1e-9
        misfit = self.fit.of(cp.Constant(A @ result.x - B)).value
        return self.norm.value(result) + self.lam * misfit, B @ result.y


def pieces(domains, v):
    start = 0
    for domain in domains:
        size = domain.n**2 if isinstance(domain, Spectahedron) else domain.n
        yield domain, v[start : (start := start + size)]


def square(domain, v):
    matrix = cp.reshape(v, (domain.n, domain.n), order="C")
    return matrix, (matrix + matrix.T) / 2


def support(domains, g):
    return sum(
        cp.max(v)
        if isinstance(domain, Simplex)
        else domain.radius * cp.norm(v, 2 if domain.p == 2 else "inf")
        if isinstance(domain, Ball)
        else cp.lambda_max(square(domain, v)[1])
        for domain, v in pieces(domains, g)
    )


def inside(domains, z, scales=None):
    constraints = []
    for (domain, v), scale in zip(pieces(domains, z), scales or [1] * len(domains), strict=True):
        if isinstance(domain, Simplex):
            constraints += [v >= 0, cp.sum(v) == scale]
        elif isinstance(domain, Ball):
            constraints += [cp.norm(v, domain.p) <= domain.radius * scale]
        else:
            matrix, symmetric = square(domain, v)
            constraints += [matrix == matrix.T, symmetric >> 0, cp.trace(matrix) == scale]
    return constraints


def assert_inside(domains, z):
    assert all(
        np.max(constraint.violation()) < 1e-9 for constraint in inside(domains, cp.Constant(z))
    )


class Saddle(Case):
    X = (Simplex(11), Spectahedron(3), Ball(10, 1, 3.0), Ball(10, 2, 0.2))
    Y = (Ball(5), Spectahedron(2), Simplex(15))
    c, b, constant = WEIGHTS, B, -0.7

    def problem(self, source):
        return mpdist.BilinearSaddle(
            source, self.X, self.Y, c=self.c, b=self.b, constant=self.constant
        )

    def upper(self, x):
        return self.constant + self.c @ x + support(self.Y, self.b + A @ x)

    def model(self):
        return self.upper(x := cp.Variable(N)), inside(self.X, x)

    def recomputed(self, result):
        assert_inside(self.X, result.x)
        assert_inside(self.Y, result.y)
        lower = self.constant + self.b @ result.y - support(self.X, -self.c - result.y @ A).value
        return self.upper(result.x).value, lower


class Game(Saddle):
    X, Y, c, b, constant = [Simplex(N)], [Simplex(M)], np.zeros(N), np.zeros(M), 0

    def problem(self, source):
        return mpdist.MatrixGame(source)


class Parametric(Case):
    sense = -1
    X, Y = (Ball(30, 1), Simplex(6), Ball(4, 2, 0.05)), (Simplex(14), Ball(10, 2, 0.1))
    b_rho, constant = np.abs(B) + 1, -2.0

    def problem(self, source):
        terms = {"b_rho": self.b_rho, "constant": self.constant, "constant_rho": 0.3}
        return mpdist.ParametricSaddle(
            source, self.X, self.Y, c=WEIGHTS / 9, b=B / 9, scaled=2, **terms
        )

    def upper(self, stretched, rho):
        slope = B / 9 + rho * self.b_rho + A @ stretched
        return self.constant + 0.3 * rho + WEIGHTS / 9 @ stretched + support(self.Y, slope)

    def model(self):
        x, rho = cp.Variable(N), cp.Variable(nonneg=True)
        return rho, [*inside(self.X, x, [1, rho, rho]), self.upper(x, rho) <= 0]

    def recomputed(self, result):
        y, g, rho = result.y, -WEIGHTS / 9 - result.y @ A, result.objective
        assert_inside(self.X, result.x)
        assert_inside(self.Y, y)
        if result.status == "solved":
            close(
                result.residual,
                self.upper(result.x * np.repeat([1, rho], [30, 10]), rho).value / rho,
            )
            assert result.residual <= result.eps
        offset = self.constant + B / 9 @ y - support(self.X[:1], g[:30]).value
        return (root := -offset / (0.3 + self.b_rho @ y - support(self.X[1:], g[30:]).value)), root


class Machine(Case):
    sense, labels, radius = -1, np.where(B > 0.5, 1.0, -1.0), np.abs(A).max()

    def problem(self, source):
        return mpdist.L1SVM(source, self.labels)

    def model(self):
        w, bias, margin = cp.Variable(N), cp.Variable(), cp.Variable()
        slack = cp.pos(margin - cp.multiply(self.labels, A @ w + bias))
        return margin, [cp.norm1(w) <= 1, cp.norm(slack) <= self.radius]

    def recomputed(self, result):
        slack = np.maximum(result.margin - self.labels * (A @ result.x + result.bias), 0)
        y = result.y
        assert norm(result.x, 1) <= 1
        assert norm(slack) <= self.radius * (1 + 1e-9)
        assert y.min() >= 0
        close([y.sum(), y @ self.labels], [1, 0])
        return result.margin, np.abs(A.T @ (self.labels * y)).max() + self.radius * norm(y)


class Subspace(Case):
    sense, d = -1, 2
    matrix = A.reshape(-1, 6)[:60] * [3, 2, 0.5, 0.5, 0.3, 0.1]
    matrix /= norm(matrix, axis=1, keepdims=True)

    def problem(self, source):
        return mpdist.LowDimApprox(source, self.d)

    def model(self):
        Q, V = cp.Variable((6, 6), PSD=True), self.matrix
        return cp.min(cp.sum(cp.multiply(V @ Q, V), axis=1)), [
            Q << np.eye(6),
            cp.trace(Q) == self.d,
        ]

    def recomputed(self, result):
        V, Q, y, E = self.matrix, result.x, result.y, result.subspace
        assert_inside([Simplex(len(V))], y)
        assert np.abs(eigvalsh(Q) - 0.5).max() <= 0.5 + 1e-9
        close([np.trace(Q), np.trace(E.T @ Q @ E)], [self.d, eigvalsh(Q)[-self.d :].sum()])
        close(result.deviation, norm(V - V @ E @ E.T, axis=1).max())
        return ((V @ Q) * V).sum(axis=1).min(), eigvalsh(V.T * y @ V)[-self.d :].sum()


CASES = {
    **{
        f"pursuit-{n}-{fit}": Pursuit(n, fit)
        for n in ("group", "nuclear", "sum")
        for fit in ("2", "inf")
    },
    "pursuit-l1-blocks": Pursuit("l1", "blocks"),
    "pursuit-group-blocks": Pursuit("group", "blocks"),
    "dantzig": Selector(contrast=False),
    "dantzig-contrast": Selector(contrast=True),
    **{f"lasso-{n}": Regression(n) for n in ("l1", "group", "nuclear", "sum")},
    "lasso-intercept": Regression("weighted", intercept=True),
    "lasso-standardized": Regression("group", intercept=True, standardize=True),
    **{
        f"penalized-{n}-{fit}": Penalized(n, fit)
        for n, fit in [
            ("l1", "2"),
            ("weighted", "inf"),
            ("group", "blocks"),
            ("nuclear", "2"),
            ("sum", "inf"),
        ]
    },
    "game": Game(),
    "saddle": Saddle(),
    "parametric": Parametric(),
    "svm": Machine(),
    "subspace": Subspace(),
}
