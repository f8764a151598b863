"""The lasso beside other solvers, its path, and SMP against DMP on games. Needs the extra `bench`."""

import warnings
from functools import partial

import dask.array as da
import numpy as np
import zarr
from disk import scratch
from harness import run, seconds, side_by_side, target

import mpdist
from mpdist.execution.dask.connecting import local_cluster
from mpdist.experiments.instances import planted


class Lasso:
    """The paper's instance at λmax/20. Every answer must have a gap within 1e-4 of ½‖b‖²."""

    def __init__(self, shape):
        instance = planted(shape, 2, seed=0)
        self.A = mpdist.open_matrix(instance.spec).rows(np.arange(shape[0])).astype("f4")
        self.matrix, self.b = mpdist.open_matrix(self.A), instance.b
        self.lam = np.abs(self.matrix.rmatvec(self.b)).max() / 20
        self.eps = 1e-4 * self.b @ self.b / 2
        self.optimum = self.ours(eps=1e-6 * self.eps).lower_bound

    def ours(self, source=None, client=None, **options):
        with mpdist.open_matrix(self.A if source is None else source, client=client) as A:
            return mpdist.solve(mpdist.Lasso(A, self.b, self.lam), **options)

    def excess(self, x):
        """Against the best dual point there is, which asks less of a peer than a gap of its own."""
        value = np.sum((self.matrix.matvec(x) - self.b) ** 2) / 2 + self.lam * np.abs(x).sum()
        return (value - self.optimum) / self.eps


def lasso_in_memory():
    """8000×16000 float32. A peer gets its own order of storage, and its loosest good tolerance."""
    import celer
    import skglm
    from sklearn import linear_model

    case = Lasso((8000, 16000))
    F, b, contenders = np.asfortranarray(case.A), case.b.astype("f4"), {}
    for name, kind in {
        "celer": celer.Lasso,
        "skglm": skglm.Lasso,
        "scikit-learn": linear_model.Lasso,
    }.items():
        options = {"alpha": case.lam / len(b), "fit_intercept": False} | (
            {"copy_X": False} if "sci" in name else {}
        )
        for tol in 10.0 ** -np.arange(1, 12):
            fit = partial(lambda model: model.fit(F, b).coef_, kind(tol=tol, **options))
            if case.excess(fit()) <= 1:
                contenders[f"{name}, tol {tol:g}"] = fit
                break
    assert len(contenders) == 3
    assert case.excess(case.ours().x) <= 1
    contenders |= {"mpdist, row-major": case.ours, "mpdist, column-major": lambda: case.ours(F)}
    *peers, by_rows, by_columns = side_by_side(contenders, rounds=5)
    target("times as fast as the fastest peer", min(peers) / max(by_rows, by_columns), at_least=1)


def lasso_in_zarr():
    """The same from Zarr with 2000×16000 chunks, which dask-glm needs, on 2 workers."""
    from dask_glm import algorithms, families

    case = Lasso((8000, 16000))
    with scratch() as folder, local_cluster(2) as client, client.as_current():
        zarr.create_array(folder, data=case.A, chunks=(2000, 16000))

        def peer(steps):
            X, b = client.persist([da.from_zarr(str(folder)), da.from_array(case.b, 2000)])
            # Its loss has no ½.
            options = {
                "regularizer": "l1",
                "lamduh": 2 * case.lam,
                "family": families.Normal,
                "normalize": False,
            }
            return algorithms.proximal_grad(X, b, max_iter=steps, tol=0, **options)

        for steps in range(5, 40):
            found = []
            theirs = seconds(lambda: found.append(peer(steps)))
            print(
                f"  dask-glm, {steps} steps: {theirs:.1f} s, {case.excess(found[0]):.3g} times eps off",
                flush=True,
            )
            if case.excess(found[0]) <= 1:
                break
        assert case.excess(case.ours(folder, client).x) <= 1
        (own,) = side_by_side({"mpdist": lambda: case.ours(folder, client)}, rounds=3)
    target("times as fast as dask-glm", theirs / own, at_least=10)


def lasso_path():
    """100 values of λ down to λmax/20 at 32000×64000, generated, on 2 workers."""
    instance = planted((32000, 64000), 2, seed=0)
    with local_cluster(2) as client, mpdist.open_matrix(instance.spec, client=client) as A:
        problem = mpdist.Lasso(A, instance.b, 1.0)
        path = mpdist.sweep(problem, problem.lam_max() * np.geomspace(1, 1 / 20, 100))
    assert all(result.status == "solved" for result in path)
    print(f"  {path[-1].seconds:.1f} s, up to {np.count_nonzero(path[-1].x)} nonzeros")
    target("passes, with the one for λmax", path[-1].passes + 1, at_most=10)


def race(problem, eps, methods):
    results = {
        name: mpdist.solve(problem, method=m, eps=eps, max_seconds=60)
        for name, m in methods.items()
    }
    cells = (
        f"{name} {r.seconds:.2f} s, {r.passes:.0f} passes{'' if r.status == 'solved' else ', unsolved'}"
        for name, r in results.items()
    )
    print(f"  {problem.A.shape}: {'; '.join(cells)}", flush=True)


def games():
    """Square games of generated signs, to a gap of 0.02 and of 0.002."""
    methods = {"dmp": "dmp", "smp": "smp"}
    race(mpdist.MatrixGame("rademacher:500x500"), 0.1, methods)  # Loads the kernels.
    for eps, n in (0.02, 4000), (0.02, 32000), (0.002, 4000), (0.002, 16000):
        race(mpdist.MatrixGame(f"rademacher:{n}x{n}"), eps, methods)


def subspaces():
    """Unit vectors near a plane, d = 2, to a gap of 0.01."""
    rng = np.random.default_rng(0)
    methods = {"dmp": "dmp", "smp": "smp"}
    for count, n in (200, 10), (2000, 50), (20000, 200):
        V = rng.standard_normal((count, 2)) @ rng.standard_normal(
            (2, n)
        ) + 0.2 * rng.standard_normal((count, n))
        race(mpdist.LowDimApprox(V, 2, normalize=True), 0.01, methods)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(lasso_in_memory, lasso_in_zarr, lasso_path, games, subspaces)
