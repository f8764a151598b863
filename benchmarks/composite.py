"""Sums of terms, beside the tables of He, Juditsky and Nemirovski and beside pyproximal."""

import os
import subprocess
import sys
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from against_commit import released
from harness import peak_memory, run, side_by_side, target

import mpdist
from mpdist.experiments import composite_instances as instances

RELEASED = """
import mpdist
from mpdist.experiments.composite_instances import ratings
print(mpdist.solve(ratings((100_000, 100_000), 10**7, 5, seed=0)[0], max_seconds=600).seconds)
"""


def steps_until(problem, method, goal, most, **options):
    """The first step whose progress meets the goal, and the result."""
    seen = []

    def watch(progress):
        seen.append(progress)
        return goal(progress) or len(seen) > most

    result = mpdist.solve(problem, method=method, eps=1e-300, callback=watch, **options)
    return len(seen) - 1, result


def completion():
    """Table 1. At n = 128 the optimum is taken from below, by a certified run to 1e-9."""
    problem = instances.completion((128, 128), seed=0)
    optimum = mpdist.solve(
        problem, eps=1e-9 * mpdist.solve(problem).objective, max_seconds=60
    ).lower_bound
    for error, most in (1.1e-3, 64), (1e-5, 4096):
        steps, _ = steps_until(
            problem, "comp", lambda p: p.objective <= optimum * (1 + error), most
        )
        target(f"n = 128, steps to within {error:g}", steps, at_most=most)
    problem = instances.completion((1024, 1024), seed=0)
    steps, result = steps_until(problem, "comp", lambda p: p.objective < 1.01 * p.lower_bound, 1024)
    target(f"n = 1024, steps to a certified 1% ({result.seconds:.0f} s)", steps, at_most=1024)


def pursuit():
    """Table 4, with its test: the relative excess of ‖x‖₁ and ‖Ax − b‖₂ are both at most 1e-5."""
    table = {512: (7653, 43130, 48290), 2048: (28408, 45825, 52082)}
    for m, published in table.items():
        for c, theirs in zip((1, 5, 10), published, strict=True):
            problem, x, multiplier = instances.pursuit((m, 2 * m), c, seed=0)
            goal = lambda p: max(p.objective / np.abs(x).sum() - 1, p.residual) <= 1e-5  # noqa: E731
            staged, result = steps_until(problem, "comp", goal, theirs)
            plain, _ = steps_until(problem, mpdist.CoMP(penalty=multiplier), goal, 2 * staged)
            print(f"  {m}x{2 * m}, c = {c}: {result.stages} stages, {result.seconds:.0f} s")
            target("steps in stages, against the table", staged, at_most=theirs - 1)
            target("against our plain penalty, cut off at twice as many", staged, at_most=plain - 1)


def large_completion():
    """10 million cells of a planted 100,000×100,000 matrix of rank 5, at the default eps."""
    problem, planted = instances.ratings((100_000, 100_000), 10**7, 5, seed=0)
    result = mpdist.solve(problem, max_seconds=600)
    cells = np.random.default_rng(1).integers(0, 100_000, (2, 10**5))
    truth = planted.predict(*cells)
    error = np.std(result.x.predict(*cells) - truth) / np.sqrt(
        np.mean((truth - problem.values.mean()) ** 2)
    )
    print(f"  {result.status} by {result.method}, {result.x}, {result.seconds:.0f} s")
    target("held-out error, against that of the mean", error, at_most=0.2)
    target("peak memory in GB", peak_memory() / 1e9, at_most=4)
    with released() as folder:
        before = float(subprocess.check_output([sys.executable, "-c", RELEASED], cwd=folder))
    target(f"share of the {before:.0f} s of 0.2.0", result.seconds / before, at_most=1 / 3)


def factored_against_whole():
    """n×n of rank 5, with 50 cells a row."""
    for n in 100, 200, 400, 800:
        problem = instances.ratings((n, n), 50 * n, 5, seed=0)[0]
        results = [
            mpdist.solve(problem, method=m, max_seconds=40) for m in ("als", "semi-mp", "comp")
        ]
        print(
            f"  n = {n}: "
            + "; ".join(f"{r.method} {r.seconds:.2f} s, {r.status}" for r in results),
            flush=True,
        )


def photograph():
    """scikit-image's camera at 256×256, with the weights of the paper's Figure 1."""
    import pylops
    import pyproximal
    from matplotlib.image import imsave
    from skimage import data

    image = data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
    weights, size = {"nuclear": 0.03, "l1": 0.001, "tv": 0.005}, image.size
    problem = mpdist.ImageDecomposition(image, **weights)
    best = mpdist.solve(problem, max_seconds=30)
    print(f"  {best.status}: [{best.lower_bound:.6f}, {best.objective:.6f}], {best.seconds:.1f} s")
    if folder := os.getenv("PLOTS"):
        low_rank, sparse, smooth = best.x
        panels = [image, low_rank + 0.5, sparse + 0.5, smooth]
        imsave(Path(folder) / "parts.png", np.hstack(panels), cmap="gray", vmin=0, vmax=1)
    goal = best.objective * (1 + 1e-3)

    def objective(x):
        L, S, T = x.reshape(3, *image.shape)
        variation = np.abs(np.diff(T, axis=0)).sum() + np.abs(np.diff(T, axis=1)).sum()
        norms = np.linalg.norm(L, "nuc"), np.abs(S).sum(), variation
        return np.linalg.norm(L + S + T - image) + np.dot(list(weights.values()), norms)

    eye, gradient = pylops.Identity(size), pylops.Gradient(image.shape, kind="forward")
    nothing = pylops.Zero(2 * size, size)
    K = pylops.VStack([pylops.HStack([eye, eye, eye]), pylops.HStack([nothing, nothing, gradient])])
    f = [
        pyproximal.Nuclear(image.shape, weights["nuclear"]),
        pyproximal.L1(weights["l1"]),
        pyproximal.Box(),
    ]
    g = [
        pyproximal.Euclidean().postcomposition(1.0).precomposition(1.0, -image.ravel()),
        pyproximal.L1(weights["tv"]),
    ]
    f, g = pyproximal.VStack(f, nn=[size] * 3), pyproximal.VStack(g, nn=[size, 2 * size])

    def peer(balance, steps, callback=None):
        start, tau, mu = np.repeat([0, 0, image.mean()], size), 0.33 * balance, 0.33 / balance
        return pyproximal.optimization.primaldual.PrimalDual(
            f, g, K, start, tau, mu, niter=steps, callback=callback
        )

    def steps_of_peer(balance, most):
        values = []

        def watch(x):
            values.append(objective(x) if len(values) % 10 == 9 else np.inf)
            if values[-1] <= goal:
                raise StopIteration

        with suppress(StopIteration):
            peer(balance, most, watch)
        print(
            f"  balance {balance}: {len(values)} steps, {min(values) / best.objective - 1:.2g}",
            flush=True,
        )
        return len(values)

    tried = {}
    for balance in 10, 30, 3, 100, 1:
        tried[balance] = steps_of_peer(balance, min(tried.values(), default=1500))
    balance = min(tried, key=tried.get)
    ours = partial(mpdist.solve, problem, callback=lambda progress: progress.objective <= goal)
    assert objective(ours().x) <= goal
    theirs, own = side_by_side(
        {"pyproximal at its best balance": partial(peer, balance, tried[balance]), "mpdist": ours},
        rounds=1,
    )
    target("times as fast as pyproximal, to within 1e-3", theirs / own, at_least=3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mpdist.NotSolvedWarning)
    run(large_completion, completion, pursuit, factored_against_whole, photograph)
