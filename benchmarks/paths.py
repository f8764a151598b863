"""A standardised path with an intercept, and adelie as its peer.

adelie needs ADELIE_PYTHON, the Python of an environment that has it.
"""

import os
import statistics
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.sparse
from disk import scratch
from harness import seconds

import mpdist


class LassoPath:
    """A b of booleans gets the logistic loss. Our time includes finding λmax."""

    def __init__(self, A, b, ratios):
        self.A, self.b, self.ratios = A, b, ratios
        self.results = self.ours()
        self.lams = ratios * self.problem().lam_max()
        self.means, self.scales = np.hstack(
            [
                (part.mean(axis=0, dtype=float), part.std(axis=0, dtype=float))
                for part in self.parts()
            ]
        )
        assert self.excess([result.x for result in self.results]) <= 1e-4

    def parts(self):
        return np.array_split(self.A, 50, 1)

    def image(self, x):
        used = np.flatnonzero(x)
        return self.A[:, used] @ x[used].astype(float)

    def save(self, folder):
        np.save(folder / "A.npy", self.A)

    def problem(self):
        loss = "logistic" if self.b.dtype == bool else "squared"
        return mpdist.Lasso(self.A, self.b, 1.0, intercept=True, standardize=True, loss=loss)

    def ours(self):
        problem = self.problem()
        results = mpdist.sweep(problem, self.ratios * problem.lam_max())
        assert all(result.status == "solved" for result in results)
        return results

    def _loss(self, image):
        """At the best intercept."""
        if self.b.dtype != bool:
            return len(image) * (self.b - image).var() / 2
        image = image - image.mean()
        for _ in range(20):
            chances = 1 / (1 + np.exp(-image))
            image = image + (self.b - chances).sum() / (chances @ (1 - chances))
        return np.logaddexp(0, np.where(self.b, -image, image)).sum()

    def excess(self, xs):
        """The most by which an objective is above ours, as a share. Every fifth is looked at."""
        found = []
        for x, lam, result in list(zip(xs, self.lams, self.results, strict=True))[::-5]:
            value = self._loss(self.image(x)) + lam * np.abs(x) @ self.scales
            found.append(value / result.objective - 1)
        return max(found)


class _Adelie:
    def __init__(self, case, process, folder):
        self._case, self._process, self._folder = case, process, folder

    def _seconds(self, kind, tolerance, folds=0):
        print(kind, tolerance, folds, file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())

    def _is_accurate(self, kind, tolerance):
        self.last = self._seconds(kind, tolerance)
        excess = self._case.excess(scipy.sparse.load_npz(self._folder / "x.npz").toarray())
        print(
            f"  adelie, {kind}, tol {tolerance:g}: {self.last:.2f} s, {excess:.1e} above",
            flush=True,
        )
        return excess <= 1e-4

    def tolerance(self, kind, loosest=1e-3):
        """The loosest at which its path is accurate. `last` is then the time of that path."""
        tried = (t for t in (1e-3, 1e-4, 1e-5, 1e-6, 3e-7, 1e-7, 1e-8) if t <= loosest)
        return next(t for t in tried if self._is_accurate(kind, t))

    def against(self, ours, kind, rounds, folds=0):
        """How many times as fast we are, if it has its loosest tolerance at which a path is accurate."""
        tolerance = self.tolerance(kind)
        pairs = [(self._seconds(kind, tolerance, folds), seconds(ours)) for _ in range(rounds)]
        theirs, own = map(statistics.median, zip(*pairs, strict=True))
        print(
            f"  adelie, {kind}, tol {tolerance:g}: {theirs:.2f} s; mpdist {own:.2f} s", flush=True
        )
        return theirs / own


@contextmanager
def adelie(case):
    with scratch() as folder:
        case.save(folder)
        for name in "b", "lams", "means", "scales":
            np.save(folder / f"{name}.npy", getattr(case, name))
        command = [os.environ["ADELIE_PYTHON"], Path(__file__).with_name("adelie_peer.py"), folder]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": ""}, **pipes) as process:
            yield _Adelie(case, process, folder)
