"""Every combination of a Lasso's arguments: its certificate in plain NumPy, and its optimum by cvxpy."""

import copy
import itertools
import warnings
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from scipy.special import entr

import mpdist

SWITCHES = (
    "logistic",
    "ridge",
    "weights",
    "covariates",
    "signs",
    "groups",
    "free",
    "intercept",
    "scaled",
)
COMBINATIONS = [
    frozenset(itertools.compress(SWITCHES, bits)) for bits in itertools.product([0, 1], repeat=9)
]


@dataclass
class Model:
    A: np.ndarray
    b: np.ndarray
    lam: float = 1.0
    groups: np.ndarray | None = None
    #: Those of the norm, one for each group.
    weights: np.ndarray | None = None
    options: dict = field(default_factory=dict)

    def __post_init__(self):
        (m, n), given = self.A.shape, self.options
        self.w = np.ones(m) if given.get("sample_weight") is None else given["sample_weight"]
        self.Z, self.ratio = given.get("covariates", np.zeros((m, 0))), given.get("l1_ratio", 1.0)
        self.labels = np.arange(n) if self.groups is None else self.groups
        self.costs = np.ones(self.labels.max() + 1) if self.weights is None else self.weights
        self.signs = None
        if given.get("loss") == "logistic":
            self.signs = np.where(self.b == np.unique(self.b)[1], 1.0, -1.0)
        self.means = np.average(self.A, axis=0, weights=self.w)
        spread = np.average((self.A - self.means) ** 2, axis=0, weights=self.w) ** 0.5
        varies = np.ptp(self.A[self.w > 0], axis=0) > 0
        self.spread = np.where(varies, spread, 1)
        self.scales = self.spread if given.get("standardize") else np.ones(n)
        #: `standardize` leaves the constant columns out, but for those that the norm does not see.
        self.constant = ~varies & bool(given.get("standardize"))
        self.left_out = self.constant & (self.costs[self.labels] > 0)
        #: As the penalty sees them.
        self.columns = self.A - given.get("intercept", 0) * self.means
        self.columns *= ~self.left_out / self.scales
        self.lengths = np.sqrt(np.bincount(self.labels, np.einsum("ij,ij->j", *[self.columns] * 2)))

    def problem(self, source=None):
        norm = (
            mpdist.L1(self.weights)
            if self.groups is None
            else mpdist.GroupL2(self.groups, self.weights)
        )
        A = self.A if source is None else source
        return mpdist.Lasso(A, self.b, self.lam, norm=norm, **self.options)

    def at(self, lam):
        other = copy.copy(self)
        other.lam = lam
        return other

    def predictions(self, result, rows=slice(None)):
        z = np.zeros(0) if result.covariate_coef is None else result.covariate_coef
        return self.A[rows] @ result.x + (result.intercept or 0) + self.Z[rows] @ z

    def losses(self, eta):
        return (eta - self.b) ** 2 / 2 if self.signs is None else np.logaddexp(0, -self.signs * eta)

    def objective(self, result):
        assert not result.x[self.left_out].any()
        u = self.scales * result.x * ~self.constant
        size = self.costs @ np.sqrt(np.bincount(self.labels, u * u))
        penalty = self.ratio * size + (1 - self.ratio) * u @ u / 2
        return self.w @ self.losses(self.predictions(result)) + self.lam * penalty

    def bound(self, y):
        """It asserts that y is feasible."""
        given, counting = self.options, self.w > 0
        w, own, size = self.w[counting], y[counting], np.linalg.norm(y)
        assert not y[~counting].any()
        free = np.column_stack([self.Z, np.ones((len(y), int(given.get("intercept", 0))))])
        assert (np.abs(y @ free) <= 1e-9 * size * np.linalg.norm(free, axis=0)).all()
        if self.signs is None:
            bound = (self.b[counting] - given.get("intercept", 0) * self.b[counting].mean()) @ own
            bound -= own @ (own / w) / 2
        else:
            chances = self.signs[counting] * own / w
            assert (chances.min() >= 0, chances.max() <= 1 + 1e-12) == (True, True)
            bound = w @ (entr(chances) + entr(np.maximum(1 - chances, 0)))
        g = np.maximum(y @ self.columns, 0) if given.get("nonnegative") else y @ self.columns
        excess = np.sqrt(np.bincount(self.labels, g * g)) - self.lam * self.ratio * self.costs
        if self.ratio < 1:
            return bound - np.sum(np.maximum(excess, 0) ** 2) / (2 * self.lam * (1 - self.ratio))
        noise = 1e-9 * size * self.lengths
        assert (excess <= 1e-8 * self.lam * self.costs + noise * (self.costs == 0)).all()
        return bound

    def check(self, result, accuracy=1e-4):
        assert result.status == "solved", result.message
        assert not self.options.get("nonnegative") or result.x.min() >= 0
        value, bound = self.objective(result), self.bound(result.y)
        assert (result.objective, result.lower_bound) == pytest.approx((value, bound), rel=1e-7)
        assert value - bound <= 1.002 * accuracy * value

    def optimum(self):
        """By Clarabel, or None if it reaches no full accuracy."""
        given, n = self.options, self.A.shape[1]
        A = (self.A - given.get("intercept", 0) * self.means) * ~self.left_out
        sizes = np.where(A.any(axis=0), np.sqrt(np.mean(A * A, axis=0)), 1)
        v, z, c = (
            cp.Variable(n, nonneg=given.get("nonnegative", False)),
            cp.Variable(self.Z.shape[1] or 1),
            cp.Variable(),
        )
        eta, u = (
            (A / sizes) @ v + given.get("intercept", 0) * c,
            cp.multiply(self.scales * ~self.constant / sizes, v),
        )
        eta += (self.Z / np.abs(self.Z).max(axis=0)) @ z if self.Z.size else 0
        if self.signs is None:
            loss = cp.sum_squares(cp.multiply(self.w**0.5, eta - self.b)) / 2
        else:
            loss = self.w @ cp.logistic(-cp.multiply(self.signs, eta))
        members = [np.flatnonzero(self.labels == label) for label in range(len(self.costs))]
        atoms = (
            cp.abs(u) if self.groups is None else cp.hstack([cp.norm(u[own]) for own in members])
        )
        penalty = self.ratio * (self.costs @ atoms) + (1 - self.ratio) * cp.sum_squares(u) / 2
        problem = cp.Problem(cp.Minimize(loss + self.lam * penalty))
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(solver="CLARABEL", max_iter=400)
            except cp.SolverError:
                return None
        return problem.value if problem.status == "optimal" else None


def model(A, switches, seed=0, *, planted=5, depth=None, b=None):
    """With a noisy response to a few columns, and a lam that is `depth` times lam_max."""
    A = np.asarray(A.toarray() if scipy.sparse.issparse(A) else A, float)
    (m, n), rng = A.shape, np.random.default_rng(seed)
    used = rng.choice(np.flatnonzero(A.std(axis=0)), planted, replace=False)
    clean = (A[:, used] - A[:, used].mean(axis=0)) @ (
        rng.normal(0.5, 1, planted) / A[:, used].std(axis=0)
    )
    age, sex = rng.uniform(20, 80, m), rng.integers(0, 2, m)
    if b is None:
        b = clean / clean.std() + 0.7 * rng.standard_normal(m) + 0.01 * age + 0.3 * sex
    options = {"intercept": "intercept" in switches, "standardize": "scaled" in switches}
    options["nonnegative"] = "signs" in switches
    if "logistic" in switches:
        b, options["loss"] = np.where(b > np.quantile(b, 0.6), "yes", "no"), "logistic"
    if "ridge" in switches:
        options["l1_ratio"] = rng.choice([0, 0.1, 0.5, 0.5, 0.99])
    if "weights" in switches:
        options["sample_weight"] = (
            rng.lognormal(size=m) * (rng.random(m) > 0.1) * 10 ** rng.uniform(-2, 2)
        )
    if "covariates" in switches:  # The last depends on the others.
        options["covariates"] = np.column_stack([age, sex, 1e3 * sex - age])
    groups = rng.permutation(n) // 3 if "groups" in switches else None
    weights = None
    if "free" in switches:
        weights = rng.uniform(0.5, 2, n if groups is None else groups.max() + 1)
        weights[rng.choice(len(weights), 2 if groups is None else 1, replace=False)] = 0
    found = Model(A, b, 1.0, groups, weights, options)
    net = replace(found, options=options | {"l1_ratio": max(found.ratio, 0.01)})
    return found.at((net.problem().lam_max() or 1.0) * (depth or 10 ** rng.uniform(-2, -0.3)))
