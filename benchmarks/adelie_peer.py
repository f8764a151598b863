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


def main(folder):
    A, b, lams = (np.load(folder / f"{name}.npy") for name in ("A", "b", "lams"))
    packed = adelie.io.snp_unphased(str(folder / "A.snp"))
    packed.write(A, n_threads=THREADS)
    packed.read()
    dense = np.asfortranarray(A, "f4")
    means = dense.mean(axis=0, dtype=float)
    dense -= means.astype("f4")
    scales = np.sqrt(np.einsum("ij,ij->j", dense, dense) / len(b))
    dense /= scales
    for line in sys.stdin:
        kind, tolerance, folds = line.split()
        start, options = time.perf_counter(), {"n_threads": THREADS}
        if kind == "dense":
            X = adelie.matrix.dense(dense, **options)
        else:
            X = adelie.matrix.snp_unphased(packed, dtype=np.float32, **options)
            X = adelie.matrix.standardize(X, means.astype("f4"), scales, **options)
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
