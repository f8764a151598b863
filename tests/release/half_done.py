"""The runs in `fixtures/run-v1`: what was asked of each, and the same problem in cvxpy.

The folders hold these very numbers, so they must come out the same everywhere. They are taken from
mpdist's generators and rounded, where NumPy's random streams and BLAS might vary.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np

import mpdist
from mpdist import DMP, SA, SMP, Ball, CoMP, Simplex, Spectahedron, WorkingSet, terms

FIXTURES = Path(__file__).parents[1] / "fixtures"


@dataclass(frozen=True)
class Model:
    #: Makes the problem afresh.
    problem: Callable
    #: Gives the objective and the constraints. Its argument makes a cvxpy expression from the name of
    #: a field of `Result` and a shape.
    written: Callable
    #: +1 for a minimisation.
    sense: int = 1
    #: The multiple of eps by which a solved run may miss the constraints as they are written here.
    slack: float = 1
    #: False if it has a matrix in memory or a function, which a folder cannot hold.
    recorded: bool = True
    #: Whether the result has a bound on the optimum.
    bounded: bool = True
    #: For a problem too large for cvxpy to be quick: the bound that a result's y proves, in NumPy.
    dual: Callable | None = None


@dataclass(frozen=True)
class Run:
    model: Model
    method: object
    #: The steps after which it was stopped.
    steps: int
    eps: float | None = None
    seed: int = 0
    #: Whether it began with `start=`.
    warm: bool = False
    #: If its working set lay on two workers: the matrix, and a budget too small for the driver alone.
    cramped: tuple[str, str] | None = None

    @property
    def options(self):
        return {"method": self.method, "eps": self.eps, "seed": self.seed}

    def call(self, problem, **options):
        return mpdist.solve(problem, **self.options | options)


def dense(spec):
    with mpdist.open_matrix(spec) as matrix:
        return matrix.rows(np.arange(matrix.shape[0])).astype(float)


def numbers(count, seed):
    return dense(f"gaussian:1x{count}?seed={seed}")[0].round(2)


class Data:
    def __init__(self, m, n):
        self.spec, self.m, self.n = f"gaussian:{m}x{n}", m, n
        self.A = A = dense(self.spec)
        self.b = (2 * A[:, 1] - A[:, 4] + 1.5 * A[:, 7] + 0.5 * numbers(m, 1)).round(2)
        self.labels = np.where(self.b > 0, 1.0, -1.0)
        self.weights, self.groups = 1 + np.arange(n) % 4 / 4, np.arange(n) // 3


#: Working sets take several rounds on the wide ones.
SMALL, WIDE, WIDER = Data(8, 12), Data(14, 90), Data(14, 120)
SHAPE = 3, 4


def matrix(x, shape=SHAPE):
    return cp.reshape(x, shape, order="C")


def tv(X):
    return cp.sum(cp.abs(X[1:] - X[:-1])) + cp.sum(cp.abs(X[:, 1:] - X[:, :-1]))


def triples(x):
    return cp.sum(cp.norm(matrix(x, (x.size // 3, 3)), axis=1))


def hinge(labels, z):
    return cp.sum(cp.pos(1 - cp.multiply(labels, z)))


def our_norm(name, data):
    return {
        "l1": None,
        "weighted": mpdist.L1(data.weights),
        "group": mpdist.GroupL2(data.groups),
        "nuclear": mpdist.Nuclear(SHAPE),
        "sum": mpdist.SparsePlusLowRank(SHAPE, l1=0.7, nuclear=1.2),
    }[name]


def norm(name, data, x, field):
    """Its value, and the constraints that define it."""
    if name == "sum":
        parts = field("parts", (2, data.n))
        return 0.7 * cp.norm1(parts[0]) + 1.2 * cp.normNuc(matrix(parts[1])), parts[0] + parts[
            1
        ] == x
    if name == "nuclear":
        return [cp.normNuc(matrix(x))]
    weights = data.weights if name == "weighted" else 1
    return [triples(x) if name == "group" else cp.norm1(cp.multiply(weights, x))]


def pursuit(data, kind="l1", p=2, delta=0.2, nonnegative=False):
    def written(field):
        x = field("x", data.n)
        fit = cp.norm(data.A @ x - data.b, p) <= delta
        return [*norm(kind, data, x, field), fit, *[x >= 0] * nonnegative]

    def problem():
        options = {"norm": our_norm(kind, data), "nonnegative": nonnegative}
        return mpdist.BasisPursuit(data.spec, data.b, delta, p, **options)

    return Model(problem, written)


def two_columns():
    A = dense("gaussian:6x12")
    b = A[:, 0] + A[:, 1]
    return Model(
        lambda: mpdist.BasisPursuit("gaussian:6x12", b, 0.1),
        lambda field: [cp.norm1(x := field("x", 12)), cp.norm(A @ x - b) <= 0.1],
    )


def complex_pursuit(in_memory):
    data = Data(10, 48)
    A, b = data.A + 1j * data.A[::-1] * in_memory, data.b + 1j * numbers(data.m, 2)

    def written(field):
        x = field("x", data.n, complex=True)
        return [cp.sum(cp.abs(x)), cp.norm(A @ x - b) <= 0.2]

    source = A if in_memory else data.spec
    return Model(lambda: mpdist.BasisPursuit(source, b, 0.2), written, recorded=not in_memory)


def dantzig(data, contrast=None):
    H = dense(contrast or data.spec)

    def written(field):
        x = field("x", data.n)
        return [cp.norm1(x), cp.norm(H.T @ (data.A @ x - data.b), "inf") <= 0.5]

    return Model(lambda: mpdist.Dantzig(data.spec, data.b, 0.5, contrast=contrast), written)


def lasso(data, kind="l1", intercept=False, standardize=False):
    def written(field):
        x, c = field("x", data.n), field("intercept") if intercept else 0
        scaled = cp.multiply(data.A.std(axis=0) if standardize else 1, x)
        size, *constraints = norm(kind, data, scaled, field)
        return [cp.sum_squares(data.A @ x + c - data.b) / 2 + 0.8 * size, *constraints]

    def problem():
        options = {"intercept": intercept, "standardize": standardize}
        return mpdist.Lasso(data.spec, data.b, 0.8, norm=our_norm(kind, data), **options)

    return Model(problem, written)


def svm(data):
    def written(field):
        w, bias, margin = field("x", data.n), field("bias"), field("margin")
        slacks = cp.pos(margin - cp.multiply(data.labels, data.A @ w + bias))
        return [margin, cp.norm1(w) <= 1, cp.norm(slacks) <= 0.5]

    return Model(lambda: mpdist.L1SVM(data.spec, data.labels, radius=0.5), written, -1, slack=0)


SPEC, A, B, M, N = SMALL.spec, SMALL.A, SMALL.b, SMALL.m, SMALL.n
C = numbers(N, 3)


def penalized():
    def written(field):
        misfits = cp.norm(matrix(A @ (x := field("x", N)) - B, (M // 2, 2)), axis=1)
        return [cp.norm1(x) + 2 * cp.max(misfits)]

    blocks = np.arange(M) // 2
    return Model(lambda: mpdist.PenalizedRecovery(SPEC, B, 2, "inf", blocks=blocks), written)


def game():
    return Model(
        lambda: mpdist.MatrixGame(SPEC),
        lambda field: [cp.max(A @ (x := field("x", N))), x >= 0, cp.sum(x) == 1],
        slack=0,
    )


def saddle():
    def written(field):
        x = field("x", N)
        g, Q = B + A @ x, matrix(x[4:8], (2, 2))
        inside = [x[:4] >= 0, cp.sum(x[:4]) == 1, cp.norm1(x[8:]) <= 2]
        inside += [Q == Q.T, (Q + Q.T) / 2 >> 0, cp.trace(Q) == 1]
        return [-0.7 + C @ x + 0.5 * cp.norm(g[:3]) + cp.max(g[3:]), *inside]

    def problem():
        X, Y = [Simplex(4), Spectahedron(2), Ball(4, 1, 2.0)], [Ball(3, radius=0.5), Simplex(5)]
        return mpdist.BilinearSaddle(SPEC, X, Y, c=C, b=B, constant=-0.7)

    return Model(problem, written, slack=0)


def parametric():
    b_rho = np.abs(B) + 1

    def written(field):
        x, rho = field("x", N), field("objective")
        # The model is convex in the stretched x, and a result holds x before the stretch.
        last = x[8:] * (rho if x.is_constant() else 1)
        value = -1 + 0.3 * rho + cp.max(rho * b_rho + A @ cp.hstack([x[:8], last]))
        return [rho, value <= 0, cp.norm1(x[:8]) <= 1, last >= 0, cp.sum(last) == rho]

    def problem():
        options = {"constant": -1, "b_rho": b_rho, "constant_rho": 0.3, "scaled": 1}
        return mpdist.ParametricSaddle(SPEC, [Ball(8, 1), Simplex(4)], Simplex(M), **options)

    return Model(problem, written, -1)


def subspace():
    V = dense("gaussian:10x4")
    V /= np.linalg.norm(V, axis=1, keepdims=True)

    def written(field):
        Q = field("x", (4, 4), symmetric=True)
        least = cp.min(cp.sum(cp.multiply(V @ Q, V), axis=1))
        return [least, Q >> 0, Q << np.eye(4), cp.trace(Q) == 2]

    return Model(lambda: mpdist.LowDimApprox("gaussian:10x4", 2, normalize=True), written, -1, 0)


def total(ours, theirs, **options):
    return Model(lambda: mpdist.Composite(ours()), lambda field: theirs(field("x", N)), **options)


FUSED = total(
    lambda: [
        terms.Squared(SPEC, -B),
        terms.L1(weight=0.5),
        terms.TotalVariation(SHAPE, weight=0.3),
        terms.Box(-0.5, SMALL.weights),
    ],
    lambda x: [
        cp.sum_squares(A @ x - B) / 2 + 0.5 * cp.norm1(x) + 0.3 * tv(matrix(x)),
        x >= -0.5,
        x <= SMALL.weights,
    ],
)
STRETCHES = total(
    lambda: [
        terms.Absolute(SPEC, -B),
        terms.Group(np.arange(6) // 3, weight=2, on=slice(0, 6)),
        terms.Simplex(on=slice(6, 9)),
        terms.Ball(0.5, p="inf", on=slice(9, 12)),
    ],
    lambda x: [
        cp.norm1(A @ x - B) + 2 * triples(x[:6]),
        x[6:9] >= 0,
        cp.sum(x[6:9]) == 1,
        cp.abs(x[9:]) <= 0.5,
    ],
    slack=2,
)
BOUNDED = total(
    lambda: [
        terms.L2(c=-C),
        terms.Nuclear(SHAPE, weight=0.2),
        terms.SumBound([terms.Hinge(SMALL.labels, SPEC), terms.L1(weight=0.5, on=slice(2, 9))], 3),
    ],
    lambda x: [
        cp.norm(x - C) + 0.2 * cp.normNuc(matrix(x)),
        hinge(SMALL.labels, A @ x) + 0.5 * cp.norm1(x[2:9]) <= 3,
    ],
    slack=4,
)
OWN_PROX = total(
    lambda: [
        terms.Absolute(SPEC, -B),
        terms.Custom(lambda z: z @ z, prox=lambda v, step: v / (1 + 2 * step), weight=2),
    ],
    lambda x: [cp.norm1(A @ x - B) + 2 * cp.sum_squares(x)],
    recorded=False,
    bounded=False,
)
OWN_LMO = total(
    lambda: [terms.Squared(SPEC, -B), terms.Custom(lambda z: 0, lmo=lambda g: -0.3 * np.sign(g))],
    lambda x: [cp.sum_squares(A @ x - B) / 2, cp.abs(x) <= 0.3],
    recorded=False,
)


def semi_separable():
    other = f"rademacher:{M}x5"

    def written(field):
        x = field("x", N + 5)
        tie = cp.norm(A @ x[:N] + dense(other) @ x[N:] - B) <= 0
        return [cp.norm1(x[:N]) + 1.5 * cp.sum_squares(x[N:]), tie]

    def problem():
        return mpdist.SemiSeparable([([terms.L1()], SPEC), ([terms.Squared(weight=3)], other)], B)

    return Model(problem, written)


PICTURE = (np.outer(numbers(4, 4), numbers(5, 5)) + 0.3 * numbers(20, 6).reshape(4, 5)).round(4)


def image():
    def written(field):
        x = field("x", 60)
        L, S, T = (matrix(x[i : i + 20], (4, 5)) for i in (0, 20, 40))
        sizes = 0.5 * cp.normNuc(L) + 0.25 * cp.sum(cp.abs(S)) + 0.1 * tv(T)
        return [cp.norm(L + S + T - PICTURE - 1, "fro") + sizes]

    return Model(
        lambda: mpdist.ImageDecomposition(PICTURE + 1, nuclear=0.5, l1=0.25, tv=0.1), written
    )


def completion(l1, loss, rows=4):
    """Only so many rows have observations."""
    cells = np.arange(14) * 7 % 20
    cells = cells[cells < 5 * rows]
    values = PICTURE.ravel()[cells]

    def written(field):
        misfit = (x := field("x", 20))[cells] - values
        fit = cp.sum_squares(misfit) / 2 if loss == "squared" else cp.norm1(misfit)
        return [fit + l1 * cp.norm1(x) + 0.4 * cp.normNuc(matrix(x, (4, 5)))]

    def problem():
        rows, cols = np.divmod(cells, 5)
        return mpdist.MatrixCompletion((4, 5), rows, cols, values, nuclear=0.4, l1=l1, loss=loss)

    return Model(problem, written)


RUNS = {
    "dmp": Run(two_columns(), "dmp", 3, 0.01),
    "smp": Run(two_columns(), SMP(k=3, preprocess=True), 3, 0.01),
    "working-set": Run(two_columns(), "working-set", 1, 0.01),
    "working-set-l2": Run(pursuit(WIDE), "auto", 2),
    "working-set-uniform": Run(pursuit(WIDE, p="inf"), "working-set", 2, 1e-5),
    "working-set-pruned": Run(pursuit(WIDE, "weighted"), WorkingSet(max_columns=22), 3),
    "working-set-group": Run(pursuit(WIDER, "group"), WorkingSet(max_columns=33), 3),
    "working-set-nonnegative": Run(pursuit(WIDE, nonnegative=True), "working-set", 2),
    "working-set-complex-b": Run(complex_pursuit(in_memory=False), "working-set", 2),
    "working-set-complex": Run(complex_pursuit(in_memory=True), "working-set", 2, 1e-5),
    "working-set-dantzig": Run(dantzig(WIDE), "auto", 2),
    "working-set-contrast": Run(dantzig(WIDE, "rademacher:14x20"), "working-set", 2, 1e-5),
    "working-set-lasso": Run(lasso(WIDE), "auto", 2),
    "working-set-lasso-standardized": Run(lasso(WIDE, "weighted", True, True), "working-set", 2),
    "working-set-lasso-group": Run(lasso(WIDER, "group"), WorkingSet(max_columns=33), 2, 1e-5),
    "working-set-svm": Run(svm(WIDE), "auto", 2),
    "handed-to-dmp": Run(pursuit(SMALL), WorkingSet(max_columns=2), 10, 0.01),
    "handed-to-fast-gradient": Run(lasso(SMALL), WorkingSet(max_columns=2), 10),
    "fast-gradient": Run(lasso(SMALL, "nuclear", intercept=True), "auto", 10),
    "fast-gradient-power": Run(lasso(SMALL), mpdist.FastGradient(geometry="power"), 10, 0.01),
    "primal-gradient": Run(lasso(SMALL, "sum"), "primal-gradient", 10),
    "dual-gradient": Run(lasso(SMALL, "group"), "dual-gradient", 10, 0.01),
    "dmp-penalized": Run(penalized(), "auto", 10),
    "dmp-game": Run(game(), DMP(geometry="entropy"), 10, 0.01),
    "dmp-saddle": Run(saddle(), "dmp", 10),
    "dmp-parametric": Run(parametric(), "dmp", 10, 1e-3),
    "dmp-subspace": Run(subspace(), "dmp", 10),
    "dmp-svm": Run(svm(SMALL), "dmp", 10),
    "dmp-dantzig": Run(dantzig(SMALL), "dmp", 10, 0.02),
    "dmp-nuclear": Run(pursuit(SMALL, "nuclear"), DMP(restart="B25P"), 10, 0.02),
    "dmp-sparse-plus-low-rank": Run(pursuit(SMALL, "sum", "inf"), "dmp", 10, 0.01),
    "dmp-warm": Run(pursuit(SMALL), "dmp", 10, warm=True),
    "smp-uniform": Run(pursuit(SMALL, p="inf"), SMP(k=4), 10, 0.03, seed=5),
    "smp-nuclear": Run(pursuit(SMALL, "nuclear"), SMP(k=4), 10, 0.05),
    "smp-subspace": Run(subspace(), SMP(k=4), 10, 0.01),
    "smp-unanchored": Run(game(), SMP(k=4, restart="C00E", anchored=False), 10, 0.1),
    "smp-preprocessed": Run(
        pursuit(SMALL, "weighted"), SMP(k=4, preprocess=True), 10, 0.05, seed=2
    ),
    "sa": Run(game(), SA(k=4), 10, 0.05),
    "sa-offline": Run(svm(SMALL), SA(k=4, steps="offline", implementation="basic"), 10, 0.05),
    "comp-fused": Run(FUSED, "comp", 12),
    "comp-stretches": Run(STRETCHES, "comp", 12, 0.005),
    "comp-sum-bound": Run(BOUNDED, "comp", 12, 0.003),
    "comp-own-prox": Run(OWN_PROX, "comp", 12),
    "comp-semi-separable": Run(semi_separable(), "comp", 20, 0.005),
    "comp-penalty": Run(semi_separable(), CoMP(penalty=5), 12, 0.005),
    "comp-image": Run(image(), "comp", 12),
    "papc-fused": Run(FUSED, "auto", 12),
    "papc-sum-bound": Run(BOUNDED, "papc", 12, 0.003),
    "semi-mp-factored": Run(completion(0, "squared"), "semi-mp", 20, 1e-6),
    "semi-mp-l1": Run(completion(0.1, "absolute"), "semi-mp", 12, 0.003),
    "semi-mp-own-lmo": Run(OWN_LMO, "auto", 8, 1e-4),
}
