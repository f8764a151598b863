"""Every combination of a Lasso's arguments, on raw and on real data, beside cvxpy.

Each answer's certificate is also recomputed in NumPy. The exit code is 1 if any is wrong or unfinished.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from sklearn.datasets import load_svmlight_file

import mpdist

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from raw_data import SHAPES
from regressions import COMBINATIONS, model


def real(file):
    """A matrix and its response, which is moved a little so that labels have quantiles."""
    if file.suffix == ".npz":
        with np.load(file) as arrays:
            X, y = arrays["X"], arrays["y"].ravel()
    else:
        X, y = load_svmlight_file(file)
    return X, y + 1e-3 * np.cos(np.arange(len(y)))


def judged(A, b, switches, seed):
    try:
        data = model(A, switches, seed, b=b)
    except mpdist.InputError as error:
        return "separated" if "separate the classes" in str(error) else f"WRONG: {error}"
    result = mpdist.solve(data.problem(), max_seconds=10)
    try:
        data.check(result)
    except AssertionError:
        return f"WRONG: {result.message}"
    if (least := data.optimum()) is None:
        return "certified, but Clarabel reached no full accuracy"
    if abs(result.objective - least) <= 1e-4 * least:
        return "agrees"
    return "certified, and below Clarabel" if result.objective < least else "WRONG: above Clarabel"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, help="libsvm, or .npz with X and y, for the shapes"
    )
    parser.add_argument(
        "--every", type=int, default=1, help="so many data sets share the combinations"
    )
    asked, counts = parser.parse_args(), Counter()
    for number, name in enumerate(asked.files or SHAPES):
        for seed in np.random.default_rng(0).permutation(512)[number % asked.every :: asked.every]:
            A, b = real(name) if asked.files else (SHAPES[name](np.random.default_rng(seed)), None)
            counts[verdict := judged(A, b, COMBINATIONS[seed], seed)] += 1
            if verdict.startswith("WRONG"):
                print(name, seed, *sorted(COMBINATIONS[seed]), verdict, flush=True)
        print(name, dict(counts), flush=True)
    return int(any(verdict.startswith("WRONG") for verdict in counts))


if __name__ == "__main__":
    sys.exit(main())
