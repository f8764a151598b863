"""DMP and SMP against the tables of Juditsky, Kılınç Karzan and Nemirovski."""

import itertools

import numpy as np
from harness import peak_memory, run, target

import mpdist
from mpdist.execution.dask.connecting import local_cluster
from mpdist.experiments.instances import DELTA, EPS, REFERENCE_SHAPE, planted
from mpdist.experiments.randomized_l1 import MEANS
from mpdist.sources.generators.specs import parse_shape


def solved(instance, method, client=None, seed=0):
    with mpdist.open_matrix(instance.spec, client=client) as A:
        problem = mpdist.BasisPursuit(A, instance.b, DELTA, instance.p)
        result = mpdist.solve(problem, method=method, eps=EPS, seed=seed, max_seconds=120)
    assert result.status == "solved"
    return result


def mean_calls(shape, p, method, seeds):
    return np.mean([solved(planted(shape, p, s), method, seed=s).calls for s in range(seeds)])


def calls():
    """Mean calls over 5 seeds."""
    for p, text in itertools.product(MEANS, ("500x4000", "1000x2000", "2000x8000")):
        (dmp, _, smp, _), shape = MEANS[p][text], parse_shape(text)
        target(f"DMP {shape} p={p}", mean_calls(shape, p, "dmp", 5), at_most=dmp)
        target(f"SMP {shape} p={p}", mean_calls(shape, p, mpdist.SMP(k=40), 5), at_most=1.5 * smp)


def variants():
    """Calls of DMP at 1000×2000, seed 0, for p = 2 and ∞."""
    restarts = (mpdist.DMP(restart=name) for name in ("B100", "C00", "B25P", "L75P", "C00E"))
    for method in mpdist.DMP(), mpdist.DMP(alternating=False), *restarts:
        print(f"  {method}", *(int(mean_calls((1000, 2000), p, method, 1)) for p in (2, np.inf)))


def spiky():
    """[I, signs/√m] at 2000×4000, 40 nonzeros, ℓ2 fit: SMP without and with preprocessing."""
    rng = np.random.default_rng(0)
    A = np.hstack([np.eye(2000), rng.choice([-1, 1], (2000, 2000)) / 2000**0.5])
    signal, noise = rng.standard_normal(40), rng.standard_normal(2000)
    b = A[:, rng.choice(4000, 40, replace=False)] @ (signal / np.abs(signal).sum())
    problem = mpdist.BasisPursuit(A, b + DELTA * noise / np.linalg.norm(noise), DELTA)
    for options in {}, {"restart": "C00E", "anchored": False}:
        for preprocess in False, True:
            method = mpdist.SMP(preprocess=preprocess, **options)
            result = mpdist.solve(problem, method=method, eps=EPS, max_seconds=15)
            print(f"  {method}: {result.status} after {result.calls} calls")


def reference():
    """32000×64000 on 2 workers, seed 0."""
    with local_cluster(2) as client:
        for p in np.inf, 2:
            instance = planted(REFERENCE_SHAPE, p, seed=0)
            for method in "dmp", "smp":
                r = solved(instance, method, client)
                if (method, p) == ("dmp", 2):
                    target("passes of DMP on the ℓ2 fit", r.passes, at_most=45)
                errors = " ".join(f"{error:.1%}" for error in instance.errors(r.x))
                print(
                    f"  {method} p={p}: {r.calls} calls, {r.passes:.1f} passes, {r.seconds:.1f} s, "
                    f"residual {r.residual:.5f}, errors {errors}"
                )
        peaks = [peak_memory(), *client.run(peak_memory).values()]
    target("GB in the largest process", max(peaks) / 1e9, at_most=1.5)


if __name__ == "__main__":
    run(reference, calls, variants, spiky)
