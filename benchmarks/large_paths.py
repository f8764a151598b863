"""Seeded paths over loss, l1_ratio, weights, standardize and intercept, too large for `ssnal`.

Each matrix is a float32 file of 48 MB, under a memory budget of 128 MB. Every certificate is recomputed
in float64 NumPy. The exit code is 1 if a path crashes or makes a false claim.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections import Counter
from itertools import groupby
from pathlib import Path

import numpy as np

import mpdist

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from seeded_paths import SHAPES, matrix, path, solved

#: So many consecutive seeds share a matrix.
TOGETHER = 9


def run(A, file, seed, asked):
    """What to count for this path."""
    model, lams = path(A, seed, asked.length)
    named = model.options | {"sample_weight": "sample_weight" in model.options}
    start = time.process_time()
    try:
        with mpdist.open_matrix(file, memory=asked.memory) as opened:
            limits = {"max_passes": asked.passes, "max_seconds": asked.seconds}
            results, verdicts = solved(model, lams, opened, **limits)
    except Exception as error:
        print(seed, file.stem, named, "CRASH", repr(error), flush=True)
        return Counter(paths=1, crashes=1)
    passes, seconds = max(result.passes for result in results), time.process_time() - start
    answers = Counter(f"{one.status} by {one.method}" for one in verdicts)
    false = [one.false for one in verdicts if one.false]
    is_unfinished = any(one.status != "solved" for one in verdicts)
    if false or answers.keys() != {"solved by working-set"} or asked.verbose:
        work = f"{passes:.0f} passes, {seconds:.1f} CPU s; {results[-1].reason}"
        print(
            seed, file.stem, named, dict(answers), work, *(f"FALSE: {f}" for f in false), flush=True
        )
    counts = {"paths": 1, "unfinished": int(is_unfinished), "false claims": len(false)}
    return answers + Counter({**counts, "passes": passes, "CPU s": seconds})


def show(name, counts):
    always = ["paths", "crashes", "false claims", "unfinished", "passes", "CPU s"]
    keys = [*always, *sorted(counts.keys() - set(always))]
    print(f"{name}:", ", ".join(f"{counts[key]:.0f} {key}" for key in keys), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "seeds", nargs="*", type=int, default=range(500), help="by default 0 to 499"
    )
    parser.add_argument("--length", type=int, default=6, help="the values of lam on a path")
    parser.add_argument("--memory", default="128MB")
    parser.add_argument("--passes", type=float, default=150, help="the most for a path")
    parser.add_argument("--seconds", type=float, default=25, help="the most for a path")
    parser.add_argument("--verbose", action="store_true", help="print every path")
    asked, totals = parser.parse_args(), {shape: Counter() for shape in SHAPES}
    warnings.simplefilter("error", RuntimeWarning)  # An overflow counts as a crash.
    for number, seeds in groupby(asked.seeds, lambda seed: seed // TOGETHER):
        shape = list(SHAPES)[number % len(SHAPES)]
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder, f"{shape}.npy"), matrix(shape, number))
            A = np.load(file).astype(float)
            for seed in seeds:
                totals[shape] += run(A, file, seed, asked)
    for shape, counts in totals.items():
        show(shape, counts)
    show("all", total := sum(totals.values(), Counter()))
    return int(total["crashes"] + total["false claims"] > 0)


if __name__ == "__main__":
    sys.exit(main())
