"""Every problem on raw data, beside the same model in cvxpy."""

import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse
from numpy.linalg import norm, svd
from raw_data import SHAPES

import mpdist
from mpdist import BasisPursuit, Composite, Lasso, PenalizedRecovery, terms


class Data:
    """A matrix, and a noisy response to a few of its columns."""

    def __init__(self, shape, seed):
        self.rng = rng = np.random.default_rng([seed, zlib.crc32(shape.encode())])
        self.A = A = SHAPES[shape](rng)
        self.source = scipy.sparse.csr_array(A) if shape == "sparse" else A
        self.m, self.n = m, n = A.shape
        self.sizes = np.where(A.any(axis=0), norm(A, axis=0), 1)
        used = rng.choice(np.flatnonzero(A.std(axis=0)), 5, replace=False)
        # The signal is in the units of the columns, or else one column swamps the others.
        units = (
            A[:, used].std(axis=0) if seed % 2 else np.full(5, np.median(A[:, used].std(axis=0)))
        )
        self.signal = np.zeros(n)
        self.signal[used] = rng.uniform(1, 3, 5) * [1, 1, 1, -1, 1] / units
        self.noise = 10 ** rng.uniform(-1.5, -0.3) * rng.standard_normal(m)
        self.b = A @ self.signal + self.noise
        self.labels = np.where(self.b + rng.standard_normal(m) > np.median(self.b), 1.0, -1.0)
        self.groups = rng.permutation(n) // 3
        self.shape = next((k, n // k) for k in (5, 4, 3, 2) if n % k == 0)
        #: The weight of a penalty that about keeps the noise out.
        self.lam = 10 ** rng.uniform(-0.5, 0.7) * np.median(self.sizes) * self.noise.std()


@dataclass
class Posed:
    problem: object
    #: From a cvxpy x to what is minimised, and the constraints.
    model: object
    #: -1 if the problem maximises minus that.
    sense: int = 1
    #: From an x to its misfit, and the delta that bounds it.
    misfit: object = None
    delta: float = 0.0
    #: From an x to the sizes that its penalty makes sparse.
    atoms: object = None
    #: The units of x, which help the outside solver.
    units: object = 1.0
    size: int | None = None
    #: An optimum that is smaller than this counts as 0.
    nil: float = 0.0
    options: dict = field(default_factory=dict)


def matrix(x, shape):
    return cp.reshape(x, shape, order="C")


class Penalty(NamedTuple):
    ours: object
    of: object
    atoms: object


def penalty(d, name):
    members = [np.flatnonzero(d.groups == label) for label in np.unique(d.groups)]
    if name == "l1":
        return Penalty(None, cp.norm1, lambda x: np.abs(x) * d.sizes)
    if name == "group":
        return Penalty(
            mpdist.GroupL2(d.groups),
            lambda x: sum(cp.norm(x[own]) for own in members),
            lambda x: np.array([norm((x * d.sizes)[own]) for own in members]),
        )
    return Penalty(
        mpdist.Nuclear(d.shape),
        lambda x: cp.normNuc(matrix(x, d.shape)),
        lambda x: svd(x.reshape(d.shape), compute_uv=False),
    )


def pursuit(name="l1", p=2, share=1.0, blocks=False, nonnegative=False):
    def pose(d):
        own, rows = penalty(d, name), np.arange(d.m) // 5 if blocks else None
        b = d.A @ np.abs(d.signal) + d.noise if nonnegative else d.b

        def fit(r):
            return cp.max(cp.norm(matrix(r, (d.m // 5, 5)), axis=1)) if blocks else cp.norm(r, p)

        delta = share * fit(d.noise).value
        b = b if share else b - d.noise
        problem = BasisPursuit(
            d.source, b, delta, p, norm=own.ours, blocks=rows, nonnegative=nonnegative
        )
        return Posed(
            problem,
            lambda x: [own.of(x), fit(d.A @ x - b) <= delta, *[x >= 0] * nonnegative],
            misfit=lambda x: fit(d.A @ x - b).value,
            delta=delta,
            atoms=own.atoms,
        )

    return pose


def lasso(name="l1", **options):
    def pose(d):
        own, scale = penalty(d, name), d.A.std(axis=0) if options.get("standardize") else 1
        scale = np.where(scale, scale, 1)
        lam = d.lam * (np.sqrt(d.m) / np.median(d.sizes) if options.get("standardize") else 1)
        b = d.b + 100 * options.get("intercept", 0)
        A, target = (d.A - d.A.mean(axis=0), b - b.mean()) if options.get("intercept") else (d.A, b)
        return Posed(
            Lasso(d.source, b, lam, norm=own.ours, **options),
            lambda x: [cp.sum_squares(A @ x - target) / 2 + lam * own.of(cp.multiply(scale, x))],
            atoms=own.atoms,
        )

    return pose


def sparse_plus_low_rank(d):
    def model(x):
        S = cp.Variable(d.n)
        parts = 0.5 * cp.norm1(S) + cp.normNuc(matrix(x - S, d.shape))
        return [cp.sum_squares(d.A @ x - d.b) / 2 + d.lam * parts]

    return Posed(Lasso(d.source, d.b, d.lam, norm=mpdist.SparsePlusLowRank(d.shape, l1=0.5)), model)


def dantzig(d):
    delta = np.abs(d.noise @ d.A).max() * 0.3
    gram, target = d.A.T @ d.A, d.b @ d.A
    return Posed(
        mpdist.Dantzig(d.source, d.b, delta),
        lambda x: [cp.norm1(x), cp.abs(gram @ x - target) / d.sizes <= delta / d.sizes],
        misfit=lambda x: np.abs((d.A @ x - d.b) @ d.A).max(),
        delta=delta,
        atoms=penalty(d, "l1").atoms,
    )


def penalized(name, p):
    def pose(d):
        own, lam = penalty(d, name), norm(d.noise) * (1 if p == 2 else np.sqrt(d.m)) / d.lam
        return Posed(
            PenalizedRecovery(d.source, d.b, lam, p, norm=own.ours),
            lambda x: [own.of(x) + lam * cp.norm(d.A @ x - d.b, p)],
            atoms=own.atoms,
        )

    return pose


def svm(d):
    centred = d.A - d.A.mean(axis=0)
    radius = np.abs(centred).max() * d.rng.choice([0.03, 1])

    def model(w):
        bias, margin = cp.Variable(), cp.Variable()
        slack = cp.pos(margin - cp.multiply(d.labels, centred @ w + bias))
        return [-margin, cp.norm1(w) <= 1, cp.norm(slack) <= radius]

    return Posed(mpdist.L1SVM(d.source, d.labels, radius=radius), model, sense=-1, atoms=np.abs)


def game(d):
    nil = 1e-3 * d.sizes.min() / np.sqrt(d.m)
    model = lambda x: [cp.max(d.A @ x), x >= 0, cp.sum(x) == 1]  # noqa: E731
    return Posed(mpdist.MatrixGame(d.source), model, nil=nil)


def saddle(d):
    """The least misfit on an l1 ball."""
    radius = 0.7 * norm(d.signal, 1)
    problem = mpdist.BilinearSaddle(d.source, mpdist.Ball(d.n, 1, radius), mpdist.Ball(d.m), b=-d.b)
    model = lambda x: [cp.norm(d.A @ x - d.b), cp.norm1(x) <= radius]  # noqa: E731
    return Posed(problem, model, nil=1e-5 * norm(d.b))


def parametric(d):
    """The largest multiple of b that an l1 ball reaches to within the noise."""
    radius, delta = norm(d.signal, 1) / 2, norm(d.noise)
    problem = mpdist.ParametricSaddle(
        d.source, mpdist.Ball(d.n, 1, radius), mpdist.Ball(d.m), b_rho=-d.b, constant=-delta
    )

    def model(x):
        rho = cp.Variable()
        return [-rho, cp.norm1(x) <= radius, cp.norm(d.A @ x - rho * d.b) <= delta]

    return Posed(problem, model, sense=-1)


def subspace(d):
    V = d.A[:150, :8][d.A[:150, :8].any(axis=1)]
    unit = V / norm(V, axis=1, keepdims=True)

    def model(x):
        Q = cp.Variable((8, 8), PSD=True)
        least = cp.min(cp.sum(cp.multiply(unit @ Q, unit), axis=1))
        return [-least, Q << np.eye(8), cp.trace(Q) == 2, x == 0]

    return Posed(mpdist.LowDimApprox(V, 2, normalize=True), model, sense=-1)


def a_sum(ours, model, name=None, **more):
    def pose(d):
        fit = lambda x: cp.sum_squares(d.A @ x - d.b) / 2  # noqa: E731
        return Posed(
            Composite(ours(d, d.source)),
            lambda x: model(d, x, fit),
            atoms=name and penalty(d, name).atoms,
            nil=1e-9 * (d.b @ d.b if ours(d, d.A)[0].__class__ is terms.Squared else 1) * 1e-2,
            **{key: value(d) for key, value in more.items()},
        )

    return pose


def margins(d, x):
    return cp.multiply(d.labels, d.A @ x)


def robust(d):
    """The weight of a penalty beside a loss whose slope is about 1."""
    return d.lam / d.noise.std()


def denoising(d):
    signal = d.A[:, d.sizes.argmax()]
    weight = 2 * signal.std()
    return Posed(
        Composite([terms.Squared(c=-signal), terms.TotalVariation(d.m, weight=weight)]),
        lambda x: [cp.sum_squares(x + signal.mean() - signal) / 2 + weight * cp.tv(x)],
        size=d.m,
    )


def semi_separable(d):
    half, weight = d.n // 2, 1 / d.lam
    blocks = [([terms.L1()], d.A[:, :half]), ([terms.L1(weight=2)], d.A[:, half:])]
    blocks += [([terms.Squared(weight=weight)], scipy.sparse.eye_array(d.m))]
    return Posed(
        mpdist.SemiSeparable(blocks, d.b),
        lambda x: [
            cp.norm1(x[:half]) + 2 * cp.norm1(x[half:]) + weight * cp.sum_squares(d.A @ x - d.b) / 2
        ],
    )


def completion(loss):
    def pose(d):
        table = d.A[:14, :10]
        rows, cols = np.nonzero(d.rng.random(table.shape) < 0.7)
        values = table[rows, cols]
        weight = 0.3 * table.std() if loss == "squared" else 1.3

        def model(x):
            errors = x[rows * 10 + cols] - values
            fit = cp.sum_squares(errors) / 2 if loss == "squared" else cp.norm1(errors)
            return [fit + weight * cp.normNuc(matrix(x, table.shape))]

        return Posed(
            mpdist.MatrixCompletion(table.shape, rows, cols, values, nuclear=weight, loss=loss),
            model,
            atoms=lambda x: svd(x.reshape(table.shape), compute_uv=False),
            size=table.size,
        )

    return pose


def image(d):
    picture = d.A[:8, :10]

    def model(x):
        L, S, T = (matrix(x[i * 80 : (i + 1) * 80], (8, 10)) for i in range(3))
        tv = cp.sum(cp.abs(T[1:] - T[:-1])) + cp.sum(cp.abs(T[:, 1:] - T[:, :-1]))
        fit = cp.norm(L + S + T - (picture - picture.mean()), "fro")
        return [fit + 0.5 * cp.normNuc(L) + 0.2 * cp.sum(cp.abs(S)) + 0.1 * tv]

    problem = mpdist.ImageDecomposition(picture, nuclear=0.5, l1=0.2, tv=0.1)
    return Posed(problem, model, size=240)


def squared(d, A):
    return terms.Squared(A, -d.b)


PROBLEMS = {
    "pursuit": pursuit(),
    "pursuit-tight": pursuit(share=0.5),
    "pursuit-exact": pursuit(share=0),
    "pursuit-uniform": pursuit(p=np.inf),
    "pursuit-nonnegative": pursuit(nonnegative=True),
    "pursuit-group": pursuit("group"),
    "pursuit-nuclear": pursuit("nuclear"),
    "pursuit-blocks": pursuit(p=np.inf, blocks=True),
    "dantzig": dantzig,
    "lasso": lasso(),
    "lasso-intercept": lasso(intercept=True),
    "lasso-standardized": lasso(intercept=True, standardize=True),
    "lasso-group": lasso("group", intercept=True),
    "lasso-nuclear": lasso("nuclear"),
    "lasso-parts": sparse_plus_low_rank,
    "penalized": penalized("l1", 2),
    "penalized-uniform": penalized("l1", np.inf),
    "penalized-group": penalized("group", 2),
    "svm": svm,
    "game": game,
    "saddle": saddle,
    "parametric": parametric,
    "subspace": subspace,
    "least-squares": a_sum(lambda d, A: [squared(d, A)], lambda d, x, fit: [fit(x)]),
    "nonnegative": a_sum(
        lambda d, A: [squared(d, A), terms.Box(0)], lambda d, x, fit: [fit(x), x >= 0]
    ),
    "simplex": a_sum(
        lambda d, A: [terms.Squared(A, -d.A[:, :3].mean(axis=1) - d.noise), terms.Simplex()],
        lambda d, x, fit: [
            cp.sum_squares(d.A @ x - d.A[:, :3].mean(axis=1) - d.noise) / 2,
            x >= 0,
            cp.sum(x) == 1,
        ],
    ),
    "budget": a_sum(
        lambda d, A: [
            squared(d, A),
            terms.Box(0, np.abs(d.signal).max()),
            terms.Ball(0, np.ones((1, d.n)), [-norm(d.signal, 1)]),
        ],
        lambda d, x, fit: [
            fit(x),
            x >= 0,
            x <= np.abs(d.signal).max(),
            cp.sum(x) == norm(d.signal, 1),
        ],
    ),
    "elastic": a_sum(
        lambda d, A: [squared(d, A), terms.L1(weight=d.lam), terms.Squared(weight=d.lam)],
        lambda d, x, fit: [fit(x) + d.lam * (cp.norm1(x) + cp.sum_squares(x) / 2)],
        "l1",
    ),
    "fused": a_sum(
        lambda d, A: [
            squared(d, A),
            terms.L1(weight=d.lam),
            terms.TotalVariation(d.n, weight=d.lam),
        ],
        lambda d, x, fit: [fit(x) + d.lam * (cp.norm1(x) + cp.tv(x))],
        "l1",
    ),
    "sparse-group": a_sum(
        lambda d, A: [squared(d, A), terms.L1(weight=d.lam), terms.Group(d.groups, weight=d.lam)],
        lambda d, x, fit: [fit(x) + d.lam * (cp.norm1(x) + penalty(d, "group").of(x))],
        "l1",
    ),
    "square-root": a_sum(
        lambda d, A: [terms.L2(A, -d.b), terms.L1(weight=d.lam / norm(d.noise))],
        lambda d, x, fit: [cp.norm(d.A @ x - d.b) + d.lam / norm(d.noise) * cp.norm1(x)],
        "l1",
    ),
    "least-deviations": a_sum(
        lambda d, A: [terms.Absolute(A, -d.b), terms.L1(weight=robust(d))],
        lambda d, x, fit: [cp.norm1(d.A @ x - d.b) + robust(d) * cp.norm1(x)],
        "l1",
    ),
    "huber-nuclear": a_sum(
        lambda d, A: [terms.Huber(0.2, A, -d.b), terms.Nuclear(d.shape, weight=d.lam)],
        lambda d, x, fit: [
            cp.sum(cp.huber(d.A @ x - d.b, 0.2)) / 2 + d.lam * cp.normNuc(matrix(x, d.shape))
        ],
        "nuclear",
    ),
    "hinge": a_sum(
        lambda d, A: [terms.Hinge(d.labels, A), terms.L1(weight=robust(d) / 10)],
        lambda d, x, fit: [cp.sum(cp.pos(1 - margins(d, x))) + robust(d) / 10 * cp.norm1(x)],
        "l1",
    ),
    "logistic": a_sum(
        lambda d, A: [terms.Logistic(d.labels, A), terms.L1(weight=robust(d) / 10)],
        lambda d, x, fit: [cp.sum(cp.logistic(-margins(d, x))) + robust(d) / 10 * cp.norm1(x)],
        "l1",
    ),
    "ball": a_sum(
        lambda d, A: [terms.L1(), terms.Ball(norm(d.noise), A, -d.b)],
        lambda d, x, fit: [cp.norm1(x), cp.norm(d.A @ x - d.b) <= norm(d.noise)],
        "l1",
        misfit=lambda d: lambda x: norm(d.A @ x - d.b),
        delta=lambda d: norm(d.noise),
    ),
    "sum-bound": a_sum(
        lambda d, A: [squared(d, A), terms.SumBound([terms.L1()], 0.7 * norm(d.signal, 1))],
        lambda d, x, fit: [fit(x), cp.norm1(x) <= 0.7 * norm(d.signal, 1)],
    ),
    "denoising": denoising,
    "semi-separable": semi_separable,
    "completion": completion("squared"),
    "completion-absolute": completion("absolute"),
    "image": image,
}
