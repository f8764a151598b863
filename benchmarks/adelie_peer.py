"""adelie's lasso path, for `families.py`, which runs this in an environment with NumPy 1.

It reads a kind of matrix and a tolerance from each line, and answers with the seconds of the fit and the
name of a file of its coefficients. Putting the matrix into adelie's formats is not timed.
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
        kind, tolerance = line.split()
        start, options = time.perf_counter(), {"n_threads": THREADS}
        if kind == "dense":
            X = adelie.matrix.dense(dense, **options)
        else:
            X = adelie.matrix.snp_unphased(packed, dtype=np.float32, **options)
            X = adelie.matrix.standardize(X, means.astype("f4"), scales, **options)
        options |= {"tol": float(tolerance), "early_exit": False, "progress_bar": False}
        loss, path = adelie.glm.gaussian(b.astype("f4")), (lams / len(b)).astype("f4")
        fit = adelie.grpnet(X, loss, lmda_path=path, **options)
        seconds = time.perf_counter() - start
        scipy.sparse.save_npz(folder / "x.npz", fit.betas @ scipy.sparse.diags(1 / scales))
        print(seconds, folder / "x.npz", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
