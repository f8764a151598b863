"""Logistic fits, cross-validation and many responses, beside the solvers that people use for them.

Needs the extra `bench`, and ADELIE_PYTHON as `paths.py` does. A fit is accurate if its objective is
within 1e-4 of the optimum, which is our default. A peer gets its loosest accurate tolerance, and need
not prove it.
"""

import warnings
from functools import partial

import dask.array as da
import numpy as np
import scipy.sparse.linalg
import workloads
import zarr
from disk import scratch
from harness import run, seconds, side_by_side, target
from paths import LassoPath, adelie

import mpdist
from mpdist.execution.dask.connecting import local_cluster

RATIOS = np.geomspace(1, 0.1, 50)


def logistic_path():
    """8000×40000 genotypes with 1000 causal columns, split at the median; 50 λ down to λmax/10."""
    A, b = workloads.genotypes(8000, 40000, 1000)
    case = LassoPath(A, b > np.median(b), RATIOS)
    print(f"  {np.count_nonzero(case.results[-1].x)} found, {case.results[-1].passes:.2f} passes")
    with adelie(case) as peer:
        for kind in "genotype", "dense":
            target(f"times as fast as adelie, {kind}", peer.against(case.ours, kind, 3), at_least=2)


def cross_validation():
    """The same with its numeric trait: 5 folds and the path on all rows."""
    case = LassoPath(*workloads.genotypes(8000, 40000, 1000), RATIOS)
    ours = partial(mpdist.cross_validate, case.problem(), case.lams)
    found, alone = ours().result, case.results[-1].passes
    assert found.status == "solved"
    target(
        f"{found.passes:.2f} passes, over the {alone:.2f} of one path",
        found.passes / alone,
        at_most=2,
    )
    own = mpdist.cross_validate(case.problem())
    print(
        f"  its own grid: {len(own.lams)} λ, {own.result.passes:.2f} passes, {own.result.seconds:.1f} s"
    )
    with adelie(case) as peer:
        for kind in "genotype", "dense":
            target(
                f"times as fast as adelie, {kind}", peer.against(ours, kind, 1, folds=5), at_least=3
            )


def responses():
    """10 traits of those genotypes, each with 1000 causal columns of its own, at λmax/5."""
    A, rng, problems = workloads.genotypes(8000, 40000, 1000)[0], np.random.default_rng(1), []
    for _ in range(10):
        causal = A[:, rng.choice(A.shape[1], 1000, replace=False)]
        b = workloads.noisy(rng, causal @ (rng.standard_normal(1000) / causal.std(axis=0)), 1.0)
        pose = partial(mpdist.Lasso, A, b, intercept=True, standardize=True)
        problems.append(pose(pose(1.0).lam_max() / 5))
    contenders = {f"{n} responses": partial(mpdist.solve_many, problems[:n]) for n in (1, 10)}
    one, ten = (max(result.passes for result in solve()) for solve in contenders.values())
    side_by_side(contenders, rounds=3)
    target(f"{ten:.2f} passes, over the {one:.2f} of one", ten / one, at_most=2)


class Logistic:
    def __init__(self, A, labels, depth):
        self.A, self.signs = A, np.where(labels, 1.0, -1.0)
        self.lam = mpdist.Lasso(A, labels, 1.0, loss="logistic").lam_max() / depth
        self.result = self.ours()
        assert self.result.status == "solved"
        assert self.excess(self.result.x) <= 1e-6
        print(
            f"  λmax/{depth}: {np.count_nonzero(self.result.x)} found, {self.result.passes:.2f} passes"
        )

    def ours(self, source=None, client=None):
        with mpdist.open_matrix(self.A if source is None else source, client=client) as A:
            return mpdist.solve(mpdist.Lasso(A, self.signs, self.lam, loss="logistic"))

    def excess(self, x):
        loss = np.logaddexp(0, -self.signs * (self.A @ np.ravel(x))).sum()
        return (loss + self.lam * np.abs(x).sum()) / self.result.objective - 1


def words():
    """20000×500000 tf-idf with 100 words a row, split at the median."""
    import celer
    import skglm
    from sklearn.linear_model import LogisticRegression

    A, b = workloads.words(20000, 500000, 100)
    for depth in 20, 100:
        case, contenders = Logistic(A, b > np.median(b), depth), {}
        peers = {
            "skglm": (partial(skglm.SparseLogisticRegression, alpha=case.lam / len(b)), A),
            "celer": (partial(celer.LogisticRegression, C=1 / case.lam), A),
            "liblinear": (
                partial(LogisticRegression, C=1 / case.lam, l1_ratio=1, solver="liblinear"),
                A.tocsr(),
            ),
        }
        with warnings.catch_warnings(action="ignore"):
            for name, (kind, X) in peers.items():
                for tol in 10.0 ** -np.arange(-2, 12, 0.5):
                    fit = partial(kind(fit_intercept=False, tol=tol).fit, X, case.signs)
                    if case.excess(fit().coef_) <= 1e-4:
                        contenders[f"{name}, tol {tol:.0e}"] = fit
                        break
            assert len(contenders) == len(peers)
            *theirs, own = side_by_side(contenders | {"mpdist": case.ours}, rounds=3)
        target("times as fast as the fastest peer", min(theirs) / own, at_least=1)


def from_zarr():
    """8000×16000 genotypes as float32 in Zarr, at λmax/5, on 2 workers. dask-glm needs whole rows."""
    from dask_glm import algorithms, families

    A, b = workloads.genotypes(8000, 16000, 400)
    A = np.ascontiguousarray((A - A.mean(axis=0)) / A.std(axis=0), "f4")
    case = Logistic(A, b > np.median(b), 5)
    # Its first step has the length 1, which suits a matrix in this unit.
    unit = float(scipy.sparse.linalg.svds(A, 1, tol=1e-2)[1][0]) / 2
    with scratch() as folder, local_cluster(2) as client, client.as_current():
        zarr.create_array(folder, data=A, chunks=(2000, 16000))

        def peer(steps):
            # In float32, each of its products would convert the matrix again.
            stored = da.from_zarr(str(folder)).astype(float) / unit
            X, y = client.persist([stored, da.from_array(case.signs > 0, 2000)])
            options = {"regularizer": "l1", "lamduh": case.lam / unit, "family": families.Logistic}
            found = algorithms.proximal_grad(
                X, y, max_iter=steps, tol=0, normalize=False, **options
            )
            return found / unit

        (own,) = side_by_side({"mpdist": lambda: case.ours(folder, client)}, rounds=3)
        too_few = 0
        for steps in 10, 20, 40, 80, 160:
            found = []
            theirs = seconds(lambda: found.append(peer(steps)))
            print(
                f"  dask-glm, {steps} steps: {theirs:.1f} s, {case.excess(found[0]):.2g} off",
                flush=True,
            )
            if case.excess(found[0]) <= 1e-4:
                break
            if (too_few := theirs) > 10 * own:
                break
    target("times as fast as its longest run that is not accurate", too_few / own, at_least=10)


def tall():
    """500000×200 float32, 5 folds on 100 λ down to λmax/1000."""
    from sklearn.linear_model import LassoCV
    from sklearn.preprocessing import StandardScaler

    case = LassoPath(*workloads.table(500000, 200), np.geomspace(1, 1e-3, 100))
    ours, b = partial(mpdist.cross_validate, case.problem(), case.lams), case.b.astype("f4")
    peer = LassoCV(alphas=case.lams / len(b), precompute=True, copy_X=False, max_iter=10**5)
    print(f"  {ours().result.passes:.2f} passes")
    theirs, own = side_by_side(
        {
            "StandardScaler and LassoCV": lambda: peer.fit(
                StandardScaler().fit_transform(case.A), b
            ),
            "mpdist": ours,
        },
        rounds=1,
    )
    target("times as fast", theirs / own, at_least=1)


if __name__ == "__main__":
    run(logistic_path, cross_validation, responses, words, from_zarr, tall)
