"""Working sets beside other solvers. Needs the extra `bench`."""

import dask.array as da
import numpy as np
import zarr
from disk import scratch
from harness import run, seconds, side_by_side, target
from peers import Check, highs_settings, pdlp_settings, spgl1_settings
from scipy.sparse.linalg import LinearOperator

import mpdist
from mpdist.execution.dask.connecting import local_cluster
from mpdist.experiments.instances import DELTA, EPS, planted


def paper_instance(shape, p, dtype):
    instance = planted(shape, p, seed=0)
    A = mpdist.open_matrix(instance.spec).rows(np.arange(shape[0])).astype(dtype)
    return Check(A, instance.b, DELTA, p, EPS)


def ours(check, source=None, client=None):
    """From opening the matrix to the certificate."""
    with mpdist.open_matrix(check.A if source is None else source, client=client) as A:
        problem = mpdist.BasisPursuit(A, check.b, check.delta, check.p)
        return mpdist.solve(problem, eps=check.eps, max_seconds=100).x


def in_memory():
    """8000×16000 float32, ℓ2 fit."""
    check = paper_instance((8000, 16000), 2, "f4")
    name, peer, _ = check.fastest(spgl1_settings(check.A, check))
    assert check(ours(check))
    theirs, own = side_by_side({name: peer, "mpdist": lambda: ours(check)}, rounds=21)
    target("times as fast as spgl1", theirs / own, at_least=6)


def in_zarr():
    """The same in a Zarr array with 2000×2000 chunks and the default codec, on 2 workers."""
    check = paper_instance((8000, 16000), 2, "f4")
    name = check.fastest(spgl1_settings(check.A, check))[0]
    with scratch() as folder, local_cluster(2) as client:
        zarr.create_array(folder, data=check.A, chunks=(2000, 2000))

        def peer(persist):
            array = da.from_zarr(str(folder))
            array = client.persist(array) if persist else array
            operator = LinearOperator(
                array.shape,
                matvec=lambda x: client.compute(array @ x.astype("f4")).result(),
                rmatvec=lambda y: client.compute(y.astype("f4") @ array).result(),
                dtype=array.dtype,
            )
            assert check(spgl1_settings(operator, check)[name]())

        assert check(ours(check, folder, client))
        streamed, persisted, own = side_by_side(
            {
                "spgl1 over dask.array": lambda: peer(False),
                "spgl1 over persisted dask.array": lambda: peer(True),
                "mpdist": lambda: ours(check, folder, client),
            },
            rounds=2,
        )
    target("times as fast as spgl1 over dask.array", streamed / own, at_least=10)
    target("times as fast as spgl1 over persisted dask.array", persisted / own, at_least=10)


def uniform():
    """500×4000, ℓ∞ fit."""
    check = paper_instance((500, 4000), np.inf, "f8")
    assert check(ours(check))
    [own] = side_by_side({"mpdist": lambda: ours(check)}, rounds=7)
    for settings, goal in (highs_settings(check), 50), (pdlp_settings(check), 1):
        name, _, took = check.fastest(settings)
        print(f"  {name}: {took:.2f} s")
        target(f"times as fast as {name.split(',')[0]}", took / own, at_least=goal)


def hard_families():
    """1000×4000 Gaussian, ℓ2 fit, δ = 1% and eps = 0.1% of ‖b‖. These are hard for working sets."""
    rng = np.random.default_rng(0)
    plain = rng.standard_normal((1000, 4000))
    correlated = plain.copy()
    for j in range(1, 4000):
        correlated[:, j] = 0.99 * correlated[:, j - 1] + (1 - 0.99**2) ** 0.5 * plain[:, j]
    families = {
        "neighbours correlated 0.99, 40 nonzeros": (correlated, 40),
        "near the limit of recovery, 250 nonzeros": (plain, 250),
        "dense signal": (plain, 4000),
    }
    for family, (A, nonzeros) in families.items():
        b = A[:, rng.choice(4000, nonzeros, replace=False)] @ rng.standard_normal(nonzeros)
        A, b = A / 1000**0.5, b / np.linalg.norm(b)
        check, found = Check(A, b, 0.01, 2, 0.001), []
        own = seconds(lambda: found.append(ours(check)))
        problem = mpdist.BasisPursuit(A, b, 0.01)
        pdhg = seconds(lambda: found.append(mpdist.solve(problem, method="pdhg", eps=0.001).x))
        assert all(map(check, found))
        peer = check.fastest(spgl1_settings(A, check, tolerances=(1e-3, 1e-4, 1e-5), shares=[0.5]))
        theirs = "not accurate in 5000 iterations" if peer is None else f"{peer[2]:.2f} s"
        print(f"  {family}: auto {own:.2f} s, pdhg {pdhg:.2f} s, spgl1 {theirs}", flush=True)


if __name__ == "__main__":
    run(in_memory, in_zarr, uniform, hard_families)
