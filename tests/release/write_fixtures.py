"""Write each fixture of commit 17acc1e that is not there yet, with a checkout of that commit:

    PYTHONPATH=CHECKOUT python write_fixtures.py

A released fixture is never rewritten. It stands for the folders that users of that release hold, so
if it no longer resumes, the package is at fault. For a new kind of state, add a run under a new name.
"""

import itertools
import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path

import finished
import half_done_v2
from distributed import Client
from half_done import FIXTURES
from stores import STORES

import mpdist


def after(steps):
    count = itertools.count(1)
    return lambda _: next(count) >= steps


def anonymise(out, inputs):
    """The run names its matrix relative to the folder `inputs`, and no machine."""
    for file in out.glob("drivers/*.json"):
        driver = json.loads(file.read_text()) | {"host": "node1", "pid": 1, "realm": "node1"}
        file.write_text(json.dumps(driver, indent=2) + "\n")
    for file in out.glob("*.json"):
        file.write_text(file.read_text().replace(f"{inputs}/", ""))


def write_half_done(run, target):
    with ExitStack() as stack:
        out, matrix = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run", []
        if run.cramped:
            local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
            client = stack.enter_context(Client(dashboard_address="127.0.0.1:0", **local))
            opened = mpdist.open_matrix(run.cramped[0], memory=run.cramped[1], client=client)
            matrix = [stack.enter_context(opened)]
        problem = run.model.problem(*matrix)
        start = {"start": run.call(problem, callback=after(run.steps))} if run.warm else {}
        run.call(problem, out=out, callback=after(run.steps), **start)
        if (status := json.loads((out / "result.json").read_text())["status"]) != "interrupted":
            raise SystemExit(f"{target.name} is {status} within {run.steps} steps")
        anonymise(out, FIXTURES)
        shutil.copytree(out, target)


def command(arguments):
    words = [sys.executable, "-m", "mpdist", *arguments.split()]
    return subprocess.check_output(words, cwd=finished.FOLDER)


def write_finished(name, solving, predicting):
    command(f"solve {solving} --out {name}")
    anonymise(finished.FOLDER / name, finished.FOLDER)
    for number, arguments in enumerate(predicting):
        finished.printed(name, number).write_bytes(command(f"predict {name} {arguments}"))


if __name__ == "__main__":
    if mpdist.__version__ != "0.2.0" or not hasattr(mpdist, "cross_validate"):
        raise SystemExit(f"{mpdist.__file__} is not of commit 17acc1e")
    warnings.simplefilter("ignore", mpdist.NotSolvedWarning)
    if not finished.FOLDER.exists():
        finished.FOLDER.mkdir()
        finished.write_inputs(finished.FOLDER)
    for form, store in STORES.items():
        if not store.exists():
            mpdist.ingest(finished.FOLDER / "cohort.bed", store, form=form)
    for name, commands in finished.COMMANDS.items():
        if not (finished.FOLDER / name).exists():
            write_finished(name, *commands)
    for name, run in (half_done_v2.RUNS | half_done_v2.BATCHES | half_done_v2.VALIDATIONS).items():
        if not (target := FIXTURES / "run-v2" / name).exists():
            write_half_done(run, target)
