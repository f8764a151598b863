"""adelie's paths, for `paths.py`, which runs this in an environment with NumPy 1.

It reads a kind of matrix, a tolerance and a number of folds from each line, and answers with the seconds
of the fit. The coefficients go to x.npz. A b of booleans gets the logistic loss.
Putting the matrix into adelie's formats is not timed.
"""

import sys
import time
from pathlib import Path

import adelie
import numpy as np
import scipy.sparse

THREADS = 2


def _from_bed(path, m):
    lines = np.fromfile(path, np.uint8, offset=3).reshape(-1, -(-m // 4))
    calls = np.array([2, -9, 1, 0], np.int8)[np.arange(256)[:, None] >> 2 * np.arange(4) & 3]
    A = np.empty((len(lines), m), np.int8)
    for line, column in zip(lines, A, strict=True):
        column[:] = calls.view("i4")[:, 0].take(line).view("i1")[:m]
    return A.T


def main(folder):
    """A .bed file is too large for the dense kind."""
    b, lams, means, scales = (
        np.load(folder / f"{n}.npy") for n in ("b", "lams", "means", "scales")
    )
    large = (folder / "A.bed").exists()
    A = _from_bed(folder / "A.bed", len(b)) if large else np.load(folder / "A.npy")
    packed = adelie.io.snp_unphased(str(folder / "A.snp"))
    packed.write(A, n_threads=THREADS)
    means, scales = means.astype("f4"), scales.astype("f4")
    if not large:
        dense = np.asfortranarray(A, "f4")
        dense -= means
        dense /= scales
    del A
    packed.read()
    for line in sys.stdin:
        kind, tolerance, folds = line.split()
        start, options = time.perf_counter(), {"n_threads": THREADS}
        if kind == "dense":
            X = adelie.matrix.dense(dense, **options)
        else:
            X = adelie.matrix.snp_unphased(packed, dtype=np.float32, **options)
            X = adelie.matrix.standardize(X, means, scales, **options)
        options |= {"tol": float(tolerance), "early_exit": False, "progress_bar": False}
        family = adelie.glm.binomial if b.dtype == bool else adelie.glm.gaussian
        loss, path = family(b.astype("f4")), (lams / len(b)).astype("f4")
        if int(folds):
            grid = {"min_ratio": lams[-1] / lams[0], "lmda_path_size": len(lams)}
            adelie.cv_grpnet(X, loss, n_folds=int(folds), seed=0, **grid, **options)
        fit = adelie.grpnet(X, loss, lmda_path=path, **options)
        seconds = time.perf_counter() - start
        scipy.sparse.save_npz(folder / "x.npz", fit.betas @ scipy.sparse.diags(1 / scales))
        print(seconds, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
