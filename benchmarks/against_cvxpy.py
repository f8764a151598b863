"""Every problem with its default settings on raw data, beside cvxpy.

The exit code is 1 if any answer is wrong, or if fewer than 97% of the runs finish in 5 s.
"""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from itertools import product
from pathlib import Path

import mpdist

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from raw_data import SHAPES
from raw_problems import PROBLEMS, Data
from raw_truth import Truth, faults, truth

SECONDS, FINISHED = 5, 0.97


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument(
        "--method", default="auto", help="problems that it does not fit are left out"
    )
    parser.add_argument("--seconds", type=float, default=SECONDS)
    parser.add_argument("--truths", type=Path, help="a JSON file that keeps cvxpy's answers")
    parser.add_argument("--all", action="store_true", help="print every solve")
    asked = parser.parse_args()
    kept = json.loads(asked.truths.read_text()) if asked.truths and asked.truths.exists() else {}
    counts, times = Counter(), []
    warnings.simplefilter("ignore", mpdist.NotSolvedWarning)
    for name, shape, seed in product(asked.problems, asked.shapes, asked.seeds):
        posed, key = PROBLEMS[name](data := Data(shape, seed)), f"{name} {shape} {seed}"
        if key not in kept:
            kept[key] = truth(posed, data)
            if asked.truths:
                asked.truths.write_text(json.dumps(kept))
        start = time.perf_counter()
        try:
            result = mpdist.solve(posed.problem, method=asked.method, max_seconds=asked.seconds)
        except mpdist.InputError:
            if asked.method == "auto":
                raise
            continue
        times.append(seconds := time.perf_counter() - start)
        found = faults(posed, result, Truth(*kept[key])) if kept[key] else []
        finished = result.status in ("solved", "infeasible")
        counts.update(["solves", *found, *["finished"] * finished, *["no truth"] * (not kept[key])])
        if found or not finished or asked.all:
            print(
                f"{key} {data.A.shape}: {result.status} by {result.method} in {seconds:.2f} s, "
                f"{result.passes:.0f} passes, {result.calls} calls; {result.objective:.8g} against "
                f"{kept[key]} {found or ''}",
                flush=True,
            )
    times.sort()
    print(dict(counts), f"median {times[len(times) // 2]:.3f} s, in all {sum(times):.0f} s")
    wrong = counts.keys() - {"solves", "finished", "no truth"}
    return int(bool(wrong) or counts["finished"] < FINISHED * counts["solves"])


if __name__ == "__main__":
    sys.exit(main())
