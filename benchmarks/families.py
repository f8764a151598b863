"""Crowded signals, genotypes, text and tall tables, beside the solvers that people use for them.

Needs the extra `bench`. `genotypes` also needs ADELIE_PYTHON, the Python of an environment with adelie.
A lasso is accurate if each objective is within 1e-4 of the optimum, which is our default. A peer gets
its loosest accurate tolerance, and need not prove its answer.
"""

import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import workloads
from against_commit import released
from harness import run, side_by_side, target
from paths import LassoPath, adelie
from peers import Check, spgl1_settings

import mpdist

HERE = Path(__file__).resolve().parent


def pursuit(A, b, delta, p=2):
    result = mpdist.solve(mpdist.BasisPursuit(A, b, delta, p), eps=delta / 10)
    assert result.status == "solved"
    return result


def sensing():
    """4000×8000 float32, ℓ2 fit, δ = 1% of ‖b‖, eps = δ/10."""
    for nonzeros in 200, 400, 800:
        A, b = workloads.sensing(4000, 8000, nonzeros)
        delta = 0.01 * np.linalg.norm(b)
        check, result = Check(A, b, delta, 2, delta / 10), pursuit(A, b, delta)
        assert check(result.x)
        name, peer, _ = check.fastest(spgl1_settings(A, check, tolerances=(1e-1, 1e-2, 1e-3, 1e-4)))
        theirs, own = side_by_side({name: peer, "mpdist": lambda: pursuit(A, b, delta)}, rounds=7)
        target(
            f"{nonzeros} planted, {np.count_nonzero(result.x)} found: passes",
            result.passes,
            at_most=10,
        )
        target("times as fast as spgl1", theirs / own, at_least=1.5)


_UNIFORM = """
import time, numpy as np, mpdist, workloads
for shape in (200, 400, 10), (4000, 8000, 400):
    A, b = workloads.sensing(*shape)
    delta, start = 0.03 * b.std(), time.perf_counter()
    assert mpdist.solve(mpdist.BasisPursuit(A, b, delta, np.inf), eps=delta / 10).status == "solved"
print(time.perf_counter() - start)
"""


def uniform():
    """The same with 400 nonzeros, ℓ∞ fit, δ = 3% of std(b), eps = δ/10, beside version 0.2.0."""
    A, b = workloads.sensing(4000, 8000, 400)
    ours = partial(pursuit, A, b, 0.03 * b.std(), np.inf)
    target("passes", ours().passes, at_most=12)
    with released() as folder:
        paths = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(HERE)])}
        before = float(
            subprocess.check_output([sys.executable, "-c", _UNIFORM], cwd=folder, env=paths)
        )
    (own,) = side_by_side({"mpdist": ours}, rounds=3)
    target(f"share of the {before:.1f} s of 0.2.0", own / before, at_most=0.1)


def genotypes():
    """8000×40000 int8 with 1000 causal columns, 50 λ down to λmax/10."""
    case = LassoPath(*workloads.genotypes(8000, 40000, 1000), np.geomspace(1, 0.1, 50))
    target(
        f"{np.count_nonzero(case.results[-1].x)} found: passes", case.results[-1].passes, at_most=8
    )
    with adelie(case) as peer:
        for kind, goal in ("genotype", 2), ("dense", 1):
            ratio = peer.against(case.ours, kind, rounds=5)
            target(f"times as fast as adelie, {kind}", ratio, at_least=goal)


def words():
    """20000×500000 tf-idf with 100 words a row, at λmax/100; and its SVM, with the radius 0.01."""
    import celer
    import skglm

    A, b = workloads.words(20000, 500000, 100)
    lam, contenders = np.abs(A.T @ b).max() / 100, {}
    result = mpdist.solve(mpdist.Lasso(A, b, lam))
    assert result.status == "solved"
    for name, kind in {"skglm": skglm.Lasso, "celer": celer.Lasso}.items():
        for tol in 10.0 ** -np.arange(1, 12, 0.5):
            fit = partial(kind(alpha=lam / len(b), fit_intercept=False, tol=tol).fit, A, b)
            x = fit().coef_
            if np.sum((A @ x - b) ** 2) / 2 + lam * np.abs(x).sum() <= result.objective * (
                1 + 1e-4
            ):
                contenders[f"{name}, tol {tol:.0e}"] = fit
                break
    assert len(contenders) == 2
    contenders["mpdist"] = lambda: mpdist.solve(mpdist.Lasso(A, b, lam))
    *peers, own = side_by_side(contenders, rounds=7)
    target(f"{np.count_nonzero(result.x)} found: passes", result.passes, at_most=10)
    target("times as fast as the faster peer", min(peers) / own, at_least=1.5)
    svm = partial(mpdist.solve, mpdist.L1SVM(A, b > np.median(b), radius=0.01))
    result = svm()
    assert result.status == "solved"
    side_by_side({"mpdist, L1SVM": svm}, rounds=3)
    target(f"{np.count_nonzero(result.x)} found: passes", result.passes, at_most=20)


def table():
    """500000×200 float32, 100 λ down to λmax/1000."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path
    from sklearn.preprocessing import StandardScaler

    case = LassoPath(*workloads.table(500000, 200), np.geomspace(1, 1e-3, 100))
    target("passes", case.results[-1].passes, at_most=2.1)
    b, options = case.b - case.b.mean(), {"alphas": case.lams / len(case.b), "max_iter": 10**5}

    def by_scaler(tol):
        X = StandardScaler().fit_transform(case.A)
        return lasso_path(X, b.astype("f4"), precompute=True, tol=tol, copy_X=False, **options)[1]

    def by_numpy(dtype, tol):
        X, y = case.A.astype(dtype), b.astype(dtype)
        X -= X.mean(axis=0, dtype=float).astype(dtype)
        X /= np.sqrt(np.einsum("ij,ij->j", X, X) / len(X))
        given = {"precompute": X.T @ X, "Xy": y @ X, "check_input": False, "copy_X": False}
        return lasso_path(X, y, tol=tol, **given, **options)[1]

    ways = {
        "StandardScaler, float32": by_scaler,
        "NumPy, no checks, float64": partial(by_numpy, "f8"),
        "NumPy, no checks, float32": partial(by_numpy, "f4"),
    }
    contenders = {}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for name, way in ways.items():
            for tol in 1e-2, 1e-3, 1e-4, 1e-5, 1e-6:
                if case.excess(way(tol).T / case.scales) <= 1e-4:
                    contenders[f"scikit-learn, {name}, tol {tol:g}"] = partial(way, tol)
                    break
        *peers, own = side_by_side(contenders | {"mpdist": case.ours}, rounds=5)
    for name, theirs in zip(contenders, peers, strict=True):
        target(f"times as fast as {name}", theirs / own, at_least=2)


if __name__ == "__main__":
    run(sensing, uniform, genotypes, words, table)
