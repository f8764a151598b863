"""Seeded paths on matrices that their memory budget leaves too large for `ssnal`.

`benchmarks/large_paths.py` runs hundreds of them, and the tests run a few on smaller matrices.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np
from regressions import Model
from scipy.special import ndtri

import mpdist

WIDE, TALL = (2000, 6000), (20000, 600)


def _chain(rng, m, n, correlation):
    z = rng.standard_normal((n, m), "f4")
    for j in range(1, n):
        z[j] = correlation * z[j - 1] + (1 - correlation**2) ** 0.5 * z[j]
    return z.T


def genotypes(rng, m, n):
    """Counts 0, 1, 2 in linkage."""
    level = ndtri(np.clip(rng.beta(0.6, 1.5, n) / 2, 0.01, 0.5))
    return sum((_chain(rng, m, n, 0.95) < level).astype("f4") for _ in range(2))


def words(rng, m, n):
    """tf-idf rows of length 1, with Zipf's law over the columns."""
    A = np.zeros((m, n))
    np.add.at(A, (np.repeat(np.arange(m), 100), (n ** rng.random(100 * m)).astype(int) - 1), 1)
    A = np.log1p(A) * np.log(m / np.maximum((A > 0).sum(axis=0), 1) + 1)
    return A / np.linalg.norm(A, axis=1, keepdims=True)


def patches(rng, m, n):
    """Each column is a patch of one photograph, 50 pixels wide."""
    from skimage import data

    photo, corners = data.camera() / 255, rng.integers(0, 460, (n, 2))
    return np.array([photo[i : i + m // 50, j : j + 50].ravel() for i, j in corners]).T


def neighbours(rng, m, n):
    """Neighbouring columns correlate at 0.99."""
    return _chain(rng, m, n, 0.99)


def factors(rng, m, n):
    """Ten factors that all columns share, and noise."""
    return rng.standard_normal((m, 10)) @ rng.standard_normal((10, n)) + rng.standard_normal((m, n))


def table(rng, m, n):
    """Shared factors, means of up to 20, and units over four decades."""
    return (factors(rng, m, n) + rng.uniform(0, 20, n)) * 10 ** rng.uniform(-2, 2, n)


def one_hot(rng, m, n):
    """Categories of twenty unequal levels, with none dropped."""
    shares = 1 / np.arange(1, 21)
    levels = rng.choice(20, (m, n // 20), p=shares / shares.sum())
    return np.eye(20, dtype="f4")[levels].reshape(m, -1)


SHAPES = {
    "genotypes": (genotypes, WIDE),
    "words": (words, WIDE),
    "patches": (patches, WIDE),
    "neighbours": (neighbours, WIDE),
    "wide-factors": (factors, WIDE),
    "tall-factors": (factors, TALL),
    "table": (table, TALL),
    "one-hot": (one_hot, TALL),
}


def matrix(shape, seed, shrink=1):
    """In float32. It takes 48 MB, unless each side is so many times shorter."""
    make, (m, n) = SHAPES[shape]
    return np.ascontiguousarray(make(np.random.default_rng(seed), m // shrink, n // shrink), "f4")


def path(A, seed, length):
    """A model for this float64 matrix, and its values of lam."""
    (m, n), rng = A.shape, np.random.default_rng(seed)
    options = {
        "loss": str(rng.choice(["squared", "logistic"])),
        "l1_ratio": float(rng.choice([1, 0.9, 0.5, 0.05, 0])),
        "standardize": bool(rng.integers(2)),
        "intercept": bool(rng.integers(4)),
    }
    if rng.integers(2):
        options["sample_weight"] = rng.lognormal(size=m) * (rng.random(m) > 0.1)
    used = A[:, rng.choice(n, min(n // 2, 60), replace=False)]
    used = used[:, np.ptp(used, axis=0) > 0]
    clean = (used - used.mean(axis=0)) @ (rng.standard_normal(used.shape[1]) / used.std(axis=0))
    b = clean / clean.std() + 0.5 * rng.standard_normal(m) + 0.3
    b = np.sign(b) if options["loss"] == "logistic" else b
    model = Model(A, b, options=options)
    slopes = model.w * (b - options["intercept"] * np.average(b, weights=model.w))
    top = np.abs(slopes @ model.columns).max() / (1 if model.signs is None else 2)
    return model, top / (model.ratio or 1) * np.geomspace(1, 10 ** rng.uniform(-2, -1), length)


class Verdict(NamedTuple):
    #: The method that gave the answer, and its status.
    method: str
    status: str
    #: What was claimed and does not hold, if anything.
    false: str | None


def verdict(model, result):
    """An unfinished answer also claims its objective and its bound."""
    last = re.findall(r"(\S+) carried on", result.reason)
    method, status = last[-1] if last else result.method, str(result.status)
    try:
        value, bound = model.objective(result), model.bound(result.y)
    except AssertionError:
        return Verdict(method, status, "y is not feasible")
    holds = {
        "the objective": abs(result.objective - value) <= 1e-7 * value,
        "the bound": result.lower_bound <= bound + 1e-7 * value,
        "the gap": status != "solved" or value - bound <= 1.001 * result.eps + 1e-12 * value,
    }
    return Verdict(method, status, next((name for name in holds if not holds[name]), None))


def solved(model, lams, source, **limits):
    """The results of the path, and the verdict on each."""
    with warnings.catch_warnings(action="ignore", category=mpdist.NotSolvedWarning):
        results = mpdist.sweep(model.problem(source), lams, **limits)
    return results, [verdict(model.at(lam), one) for lam, one in zip(lams, results, strict=True)]
