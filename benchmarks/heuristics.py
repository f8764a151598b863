"""What each tuned heuristic of the working sets gains: the same solves, with it and without it.

For each family of problems it prints the passes and the CPU time without the heuristic, as multiples of
those with it. A multiple is the geometric mean over the family's cases, and one near 1 is left out.
"""

import argparse
import math
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from unittest import mock

import numpy as np
import workloads

import mpdist
from mpdist.experiments.instances import DELTA, EPS, planted
from mpdist.methods.working_set import tuning

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
import seeded_paths

#: The group in `tuning` of each heuristic, and the values that switch it off.
HEURISTICS = {
    "near-bound": (tuning.Growth, {"NEAR": 0.999}),
    "most-of-rows": (tuning.Growth, {"MOST_OF_ROWS": 1e3}),
    "dilution": (tuning.Growth, {"MOST_DILUTION": 1}),
    "sparse-answers": (tuning.Growth, {"SPARSE": math.inf}),
    "screening": (tuning.Screening, {"LEAST_PASS_COST": math.inf}),
    "screening-grace": (tuning.Screening, {"GRACE": 0}),
    "runners-up": (tuning.Screening, {"RUNNERS_UP": 0}),
    "rough-solves": (tuning.Roughness, {"INCOMPLETE": math.inf}),
    "costly-passes": (tuning.Roughness, {"COSTLY_PASS": math.inf}),
    "probes": (tuning.Roughness, {"PROBE_RATIO": 1}),
    "probe-depth": (tuning.Roughness, {"PROBE_DEPTH": math.inf}),
    "depth": (tuning.Roughness, {"DEPTH": math.inf}),
    "active-atoms": (tuning.Sweeping, {"ACTIVE": 10**9}),
    "inexact-models": (tuning.Sweeping, {"REDUCTION": 0, "FORCING": 0}),
    "staleness": (tuning.Sweeping, {"STALENESS": 1}),
    "momentum": (tuning.Sweeping, {"MOMENTUM": 0, "PATIENCE": math.inf}),
    "rising-momentum": (tuning.Sweeping, {"PATIENCE": math.inf}),
    "dominant-directions": (tuning.Dominance, {"RATIO": 1e12}),
    "loose-start": (tuning.LamSearch, {"LOOSE": 1}),
    "dense-when-small": (tuning.Dense, {"SMALL": 0, "SMALL_UNIFORM": 0}),
    "dense-methods": (tuning.Dense, {"MOST_COLUMNS": 0}),
}


def single(problem, **options):
    return lambda **limits: [mpdist.solve(problem, method="working-set", **options, **limits)]


def path(A, b, last, loss="squared"):
    problem = mpdist.Lasso(A, b, 1.0, intercept=True, standardize=True, loss=loss)
    return partial(mpdist.sweep, problem, problem.lam_max() * np.geomspace(1, last, 30))


def cases():
    """The family of each case, and a function that solves it within given limits."""
    for p in 2, np.inf:
        one = planted((32000, 64000), p, seed=0)
        yield f"very sparse, p={p}", single(mpdist.BasisPursuit(one.spec, one.b, DELTA, p), eps=EPS)
    A, b = workloads.sensing(4000, 8000, 400)
    for p, delta in (2, 0.01 * np.linalg.norm(b)), (np.inf, 0.03 * b.std()):
        yield f"sensing, p={p}", single(mpdist.BasisPursuit(A, b, delta, p), eps=delta / 10)
    yield "genotype path", path(*workloads.genotypes(8000, 40000, 1000), 0.1)
    problem = mpdist.Lasso(*workloads.genotypes(3000, 15000, 300), 1.0, intercept=True)
    yield "cross-validation", lambda **limits: [mpdist.cross_validate(problem, **limits).result]
    A, b = workloads.words(20000, 500000, 100)
    yield "text", single(mpdist.Lasso(A, b, np.abs(A.T @ b).max() / 100))
    for shape in "genotypes", "patches", "neighbours", "wide-factors", "one-hot":
        A, rng = seeded_paths.matrix(shape, 0), np.random.default_rng(0)
        clean = A @ workloads.signal(rng, A.shape[1], 50)
        b = workloads.noisy(rng, clean, 0.01)
        yield "correlated paths", path(A, b, 0.02)
        yield "correlated logistic paths", path(A, b > np.median(b), 0.02, "logistic")
        yield "correlated pursuit", single(mpdist.BasisPursuit(A, b, np.linalg.norm(b - clean)))


def measured(solve, seconds):
    """The passes, the lesser CPU time of two runs, and whether it finished."""
    times = []
    for _ in range(2):
        start, results = time.process_time(), solve(max_seconds=seconds)
        times.append(time.process_time() - start)
    return results[-1].passes, min(times), all(one.status == "solved" for one in results)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(HEURISTICS)}")
    found = {name: {} for name in parser.parse_args().names or HEURISTICS}
    if unknown := found.keys() - HEURISTICS.keys():
        parser.error(f"no heuristic is called {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", mpdist.NotSolvedWarning)
    for family, solve in cases():
        passes, cpu, _ = measured(solve, 120)
        for name, families in found.items():
            with mock.patch.multiple(HEURISTICS[name][0], **HEURISTICS[name][1]):
                own_passes, own_cpu, finished = measured(solve, 1 + 4 * cpu)
            families.setdefault(family, []).append((own_passes / passes, own_cpu / cpu, finished))
    for name, families in found.items():
        print(f"without {name}")
        for family, rows in families.items():
            passes, times, finished = zip(*rows, strict=True)
            passes, cpu = geometric_mean(passes), geometric_mean(times)
            if max(abs(passes - 1), abs(cpu - 1)) > 0.05 or not all(finished):
                remark = "" if all(finished) else f", {finished.count(False)} unfinished"
                print(f"  {family:<28}{passes:6.2f} × passes{cpu:6.2f} × time{remark}")


if __name__ == "__main__":
    main()
