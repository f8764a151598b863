"""Write the folder of each run in `half_done.py` that has none: `python write_fixtures.py`.

A released fixture is never rewritten. It stands for the folders that users of that release hold, so
if it no longer resumes, the package is at fault. For a new kind of state, add a run under a new name.
"""

import itertools
import json
import shutil
import tempfile
import warnings
from pathlib import Path

from half_done import FOLDERS, RUNS

import mpdist


def after(steps):
    count = itertools.count(1)
    return lambda _: next(count) >= steps


def write(name, run):
    options = run.options
    if run.warm:
        options["start"] = mpdist.solve(run.model.problem(), **options, callback=after(run.steps))
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / name
        result = mpdist.solve(run.model.problem(), **options, out=out, callback=after(run.steps))
        if result.status != "interrupted":
            raise SystemExit(f"{name} is {result.status} within {run.steps} steps")
        for file in out.glob("drivers/*.json"):
            driver = json.loads(file.read_text()) | {"host": "node1", "pid": 1, "realm": "node1"}
            file.write_text(json.dumps(driver, indent=2) + "\n")
        shutil.copytree(out, FOLDERS / name)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mpdist.NotSolvedWarning)
    for name, run in RUNS.items():
        if not (FOLDERS / name).exists():
            write(name, run)
            print(f"wrote {name} with mpdist {mpdist.__version__}")
