"""Check that the working tree gives the same answers as a commit, on the cases of `seeded_solves.py`.

The exit code is 1 if a status, a method or a count of work differs, if a number differs beyond
rounding, if only one side refuses a case, or if either crashes.
"""

import argparse
import hashlib
import io
import math
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
SOLVES = ROOT / "benchmarks/seeded_solves.py"
ROUNDING = 1e-9
EQUAL, CLOSE, REFUSED, DIFFERENT = "bit-equal", "within rounding", "refused by both", "different"


def git(*words):
    done = subprocess.run(["git", *words], cwd=ROOT, stdout=subprocess.PIPE)
    if done.returncode:
        raise ChildProcessError(f"git {' '.join(words)} failed")
    return done.stdout


@contextmanager
def released():
    """A folder that holds the package of version 0.2.0."""
    with tempfile.TemporaryDirectory() as cache:
        yield exported("591ef55", Path(cache))


def exported(commit, cache):
    tree = cache / git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    if not tree.exists():
        draft = Path(tempfile.mkdtemp(dir=cache))
        with tarfile.open(fileobj=io.BytesIO(git("archive", tree.name, "mpdist"))) as archive:
            archive.extractall(draft, filter="data")
        draft.rename(tree)
    return tree


def run(tree, *arguments):
    """What `seeded_solves.py` finds with the mpdist of this tree."""
    settings = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "answer"
        command = [sys.executable, SOLVES, tree / "mpdist", file, *arguments]
        if subprocess.run(command, env=settings).returncode:
            raise ChildProcessError(f"the solves failed with the mpdist of {tree}")
        return pickle.loads(file.read_bytes())


def kept_outcomes(tree, names, inputs):
    """Only the cases that no earlier run has left in the tree are solved."""
    libraries = [version(name) for name in ("numpy", "scipy", "numba", "scikit-learn", "zarr")]
    key = repr([sys.version, libraries, [Path(file).read_bytes() for file in inputs]])
    file = tree / f"outcomes-{hashlib.sha256(key.encode()).hexdigest()[:16]}.pickle"
    outcomes = pickle.loads(file.read_bytes()) if file.exists() else {}
    if missing := [name for name in names if name not in outcomes]:
        outcomes |= run(tree, "solve", *missing)
        file.with_suffix(".part").write_bytes(pickle.dumps(outcomes))
        file.with_suffix(".part").replace(file)
    return outcomes


def distance(old, new):
    """The largest difference, relative to the largest finite entry. Infinite if they do not pair up."""
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape:
        return math.inf
    finite = np.isfinite(old) & np.isfinite(new)
    if not np.array_equal(old[~finite], new[~finite], equal_nan=True):
        return math.inf
    old, new = old[finite], new[finite]
    largest = np.abs(old - new).max(initial=0)
    return largest and largest / np.abs([old, new]).max()


def compared(old, new):
    """The verdict on two outcomes of a case, and the distance in each of their numbers."""
    if "status" not in old or "status" not in new:
        return REFUSED if "refused" in old and "refused" in new else DIFFERENT, {}
    exact = "status", "method", "calls", "stages"
    distances = {name: distance(old[name], new[name]) for name in old if name not in exact}
    worst = max(distances.values())
    if worst > ROUNDING or any(old[name] != new[name] for name in exact):
        return DIFFERENT, distances
    return CLOSE if worst else EQUAL, distances


def described(outcome):
    if "status" not in outcome:
        return "; ".join(f"{what}: {why}" for what, why in outcome.items())
    columns = (outcome[name] for name in ("status", "method", "passes", "calls", "stages"))
    line = "{} by {}, {:.10g} passes, {} calls, {} stages"
    return "; ".join(line.format(*result) for result in zip(*columns, strict=True))


def report(theirs, ours):
    """Print what differs, and return the number of cases that differ beyond rounding."""
    verdicts, worst = Counter(), {}
    for name, new in ours.items():
        verdict, distances = compared(theirs[name], new)
        verdicts[verdict] += 1
        if verdict in (CLOSE, DIFFERENT):
            shown = {k: d for k, d in distances.items() if k in ("x", "y") or d > ROUNDING}
            print(f"{name}: {verdict}", *(f"{k} {d:.2g}" for k, d in shown.items()), sep=", ")
            print(f"  commit: {described(theirs[name])}\n  tree:   {described(new)}")
        worst |= {f"{k} of {name}": distances[k] for k in ("x", "y") if distances.get(k)}
    counts = (f"{verdicts[verdict]} {verdict}" for verdict in (EQUAL, CLOSE, REFUSED, DIFFERENT))
    print(f"{len(ours)} cases: {', '.join(counts)}")
    where = max(worst, key=worst.get, default=None)
    print("worst relative difference in x and y:", f"{worst[where]:.2g}, {where}" if where else 0)
    return verdicts[DIFFERENT]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", default="", metavar="SUBSTRING", help="of the names of cases")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="keeps the commit's side")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cache = (arguments.cache or Path(scratch)).resolve()
        cache.mkdir(parents=True, exist_ok=True)
        try:
            tree = exported(arguments.commit, cache)
            names, inputs = run(ROOT, "list")
            if not (names := [name for name in names if arguments.only in name]):
                parser.error(f"no case has {arguments.only!r} in its name")
            theirs, ours = kept_outcomes(tree, names, inputs), run(ROOT, "solve", *names)
        except ChildProcessError as error:
            parser.exit(2, f"{error}\n")
    sys.exit(bool(report(theirs, ours)))


if __name__ == "__main__":
    main()
