"""The runs in `fixtures/run-v2`, which commit 17acc1e wrote in folder format 2.

Beside a run for each method, the working sets have one for each thing that a checkpoint of theirs can
hold. Those that iterate on their columns do so only from some 250 columns on, hence the large ones.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import half_done as v1
import numpy as np
from half_done import SMALL, WIDE, WIDER, Data, Model, Run, numbers
from stores import FILLED, STORES

import mpdist
from mpdist import DMP, SA, SMP, WorkingSet, terms

MEDIUM, LARGE, TALL = Data(24, 90), Data(300, 700), Data(2000, 8)
#: Rounding stops one method after another short of this eps.
UNREACHABLE = 1e-15


def regression(data, lam, rows=None, **options):
    """A `Lasso` with these options. It is written for those `rows` alone, as the fit of a fold is."""
    logistic, ratio = options.get("loss") == "logistic", options.get("l1_ratio", 1)
    weights = options.get("sample_weight", np.ones(data.m)) * (1 if rows is None else rows)
    means = weights @ data.A / weights.sum()
    deviations = np.sqrt(weights @ (data.A - means) ** 2 / weights.sum())

    def written(field):
        x = field("x", data.n)
        scaled = cp.multiply(deviations if options.get("standardize") else 1, x)
        penalty = ratio * cp.norm1(scaled) + (1 - ratio) * cp.sum_squares(scaled) / 2
        fit = weights @ losses(data, options, field)
        return [fit + lam * penalty, *[x >= 0] * options.get("nonnegative", False)]

    def problem(A=data.spec):
        b = np.where(data.labels > 0, "yes", "no") if logistic else data.b
        return mpdist.Lasso(A, b, lam, **options)

    return Model(problem, written)


def losses(data, options, field):
    """Of each row."""
    eta = data.A @ field("x", data.n) + (field("intercept") if options.get("intercept") else 0)
    if (Z := options.get("covariates")) is not None:
        eta += Z @ field("covariate_coef", Z.shape[1])
    if options.get("loss") == "logistic":
        return cp.logistic(-cp.multiply(data.labels, eta))
    return cp.square(eta - data.b) / 2


def everything(data):
    return {
        "intercept": True,
        "standardize": True,
        "l1_ratio": 0.7,
        "sample_weight": 1 + np.arange(data.m) % 3 / 2,
        "covariates": numbers(2 * data.m, 8).reshape(-1, 2),
    }


def stored(form):
    m, n = FILLED.shape
    b = (FILLED[:, [1, 4, 7]] @ [2, -1, 1.5] + 0.5 * numbers(m, 1)).round(2)
    data = SimpleNamespace(spec=STORES[form], A=FILLED, b=b, m=m, n=n)
    return regression(data, 0.3, intercept=True, standardize=True)


def large(kind, level):
    """b is noise, so that the answer needs hundreds of columns."""
    A, b = LARGE.A, numbers(LARGE.m, 1)

    def written(field):
        x = field("x", LARGE.n)
        if kind == "lasso":
            return [cp.sum_squares(A @ x - b) / 2 + level * cp.norm1(x)]
        return [cp.norm1(x), cp.norm(A @ x - b, kind) <= level]

    def dual(y):
        price = np.abs(y @ A).max()
        if kind == "lasso":
            y = y / max(1, price / level)
            return b @ y - y @ y / 2
        return (b @ y - level * np.linalg.norm(y, 2 if kind == 2 else 1)) / price

    def problem(A=LARGE.spec):
        if kind == "lasso":
            return mpdist.Lasso(A, b, level)
        return mpdist.BasisPursuit(A, b, level, kind)

    return Model(problem, written, dual=dual)


ROBUST = v1.total(
    lambda: [
        terms.Huber(0.5, SMALL.spec, -SMALL.b),
        terms.Logistic(SMALL.labels, SMALL.spec, weight=2),
        terms.L1(weight=0.5),
    ],
    lambda x: [
        cp.sum(cp.huber(SMALL.A @ x - SMALL.b, 0.5)) / 2
        + 2 * cp.sum(cp.logistic(-cp.multiply(SMALL.labels, SMALL.A @ x)))
        + 0.5 * cp.norm1(x)
    ],
)


def tall_sum():
    """Its squares are made smaller, and the checkpoint is in the coordinates of those."""

    def written(field):
        x = field("x", TALL.n)
        return [cp.sum_squares(TALL.A @ x - TALL.b) / 2 + 300 * cp.norm1(x), x <= 1]

    def problem():
        squares = terms.Squared(TALL.spec, -TALL.b)
        return mpdist.Composite([squares, terms.L1(weight=300), terms.Box(-np.inf, 1)])

    return Model(problem, written)


@dataclass(frozen=True)
class Batch:
    """A call of `sweep` or `solve_many`."""

    #: That of each result, in order.
    models: list[Model]
    #: The values of a `sweep`. Without them it is `solve_many`.
    values: list[float] | None
    steps: int
    method: object = "auto"
    eps: float | None = None
    cramped: tuple[str, str] | None = None
    warm = False

    @property
    def model(self):
        """Its `problem` gives what the call takes."""
        if self.values:
            return self.models[0]

        def problems():
            A = mpdist.open_matrix(self.models[0].problem().A)
            return [model.problem(A) for model in self.models]

        return SimpleNamespace(problem=problems, recorded=True)

    def call(self, problem, **options):
        options |= {"method": self.method, "eps": self.eps}
        if self.values:
            return mpdist.sweep(problem, self.values, **options)
        return mpdist.solve_many(problem, **options)


def path(model, values, *run, **named):
    return Batch([model(value) for value in values], values, *run, **named)


@dataclass(frozen=True)
class Validation:
    """A call of `cross_validate`, with row i in fold i mod 3."""

    data: Data
    options: dict
    lams: list[float] | None
    steps: int
    method: object = "auto"
    warm = False
    cramped = None

    @property
    def model(self):
        return regression(self.data, 1.0, **self.options)

    @property
    def folds(self):
        return np.arange(self.data.m) % 3

    def call(self, problem, **options):
        options |= {"folds": self.folds, "method": self.method, "eps": 1e-6}
        return mpdist.cross_validate(problem, self.lams, **options)


RUNS = {
    "working-set-l2": Run(v1.pursuit(WIDE), "auto", 2),
    "working-set-uniform": Run(v1.pursuit(WIDE, p="inf"), "working-set", 2, 1e-5),
    "working-set-pruned": Run(v1.pursuit(WIDE, "weighted"), WorkingSet(max_columns=22), 3),
    "working-set-group": Run(v1.pursuit(WIDER, "group"), WorkingSet(max_columns=33), 3),
    "working-set-complex": Run(v1.complex_pursuit(in_memory=True), "working-set", 2, 1e-5),
    "working-set-dantzig": Run(v1.dantzig(WIDE), "auto", 2),
    "working-set-svm": Run(v1.svm(WIDE), "auto", 2),
    "working-set-first-round": Run(regression(MEDIUM, 0.8), "auto", 1),
    "working-set-warm": Run(regression(MEDIUM, 0.3), "auto", 2, warm=True),
    "working-set-elastic-net": Run(regression(MEDIUM, 0.8, **everything(MEDIUM)), "auto", 2),
    "working-set-logistic": Run(
        regression(MEDIUM, 0.3, loss="logistic", intercept=True), "auto", 2
    ),
    "working-set-sparse-store": Run(stored("sparse"), "auto", 2),
    "working-set-packed-store": Run(stored("packed"), "auto", 2),
    "working-set-descent": Run(large("lasso", 2.0), "auto", 7),
    "working-set-search-for-lam": Run(large(2, 2.0), "auto", 8),
    "working-set-primal-dual": Run(large("inf", 0.2), "auto", 8),
    "working-set-dense-finish": Run(large(2, 0.0), "auto", 9, 1e-6),
    "working-set-speculative-drops": Run(large(2, 2.0), WorkingSet(max_columns=330), 8),
    "working-set-on-workers": Run(large("lasso", 12.0), "auto", 5, cramped=(LARGE.spec, "800kB")),
    "working-set-idle": Run(v1.pursuit(WIDE), "working-set", 4, UNREACHABLE),
    "working-set-rounding": Run(v1.pursuit(WIDE), "working-set", 7, UNREACHABLE),
    "handed-to-ssnal": Run(v1.lasso(WIDE), "auto", 7, UNREACHABLE),
    "handed-back-by-ssnal": Run(v1.lasso(WIDE), "auto", 100, UNREACHABLE),
    "handed-to-pdhg": Run(v1.pursuit(SMALL), WorkingSet(max_columns=2), 10, 0.01),
    "handed-to-dmp": Run(v1.dantzig(SMALL), WorkingSet(max_columns=2), 10, 0.02),
    "handed-to-fast-gradient": Run(v1.lasso(SMALL), WorkingSet(max_columns=2), 10),
    "pdhg": Run(v1.pursuit(SMALL), "pdhg", 10),
    "dmp": Run(v1.pursuit(SMALL), "dmp", 10, 0.01),
    "dmp-game": Run(v1.game(), DMP(geometry="entropy"), 10, 0.01),
    "smp-game": Run(v1.game(), "smp", 3, 0.01),
    "smp-preprocessed": Run(v1.pursuit(SMALL), SMP(k=4, preprocess=True), 10, 0.05, seed=2),
    "sa": Run(v1.game(), SA(k=4), 10, 0.05),
    "fast-gradient": Run(regression(SMALL, 0.8, **everything(SMALL)), "fast-gradient", 5),
    "comp": Run(v1.BOUNDED, "comp", 12, 0.003),
    "papc": Run(ROBUST, "papc", 12),
    "papc-reduced": Run(tall_sum(), "papc", 2),
    "admm": Run(v1.image(), "admm", 5),
    "ssnal": Run(v1.STRETCHES, "auto", 3),
    "als": Run(v1.completion(0, "squared", rows=3), "als", 2, 1e-6),
    "semi-mp": Run(v1.completion(0, "squared"), "semi-mp", 20, 1e-6),
}

BATCHES = {
    "path": path(lambda lam: regression(MEDIUM, lam, intercept=True), [40, 20, 5, 1, 0.2], 4),
    "path-of-deltas": path(lambda delta: v1.pursuit(WIDE, delta=delta), [9, 3, 0.2], 3),
    "path-streamed": path(lambda lam: regression(SMALL, lam), [9, 3, 0.5], 20, "fast-gradient"),
    "path-on-workers": path(
        lambda lam: large("lasso", lam), [40, 20, 12], 6, cramped=(LARGE.spec, "800kB")
    ),
    "many": Batch(
        [
            regression(MEDIUM, 15),
            regression(MEDIUM, 0.3, loss="logistic"),
            regression(MEDIUM, 0.3, **everything(MEDIUM)),
        ],
        None,
        3,
    ),
}

VALIDATIONS = {
    "cross-validation": Validation(MEDIUM, everything(MEDIUM), [40, 10, 3, 0.5], 3),
    "cross-validation-logistic": Validation(MEDIUM, {"loss": "logistic"}, [4, 1, 0.3], 2),
    "cross-validation-in-turns": Validation(MEDIUM, {}, [20, 8, 3], 5, WorkingSet(max_columns=24)),
    "cross-validation-streamed": Validation(SMALL, {}, [5, 1], 60, "fast-gradient"),
    "cross-validation-default-grid": Validation(Data(12, 8), {"intercept": True}, None, 2),
}
