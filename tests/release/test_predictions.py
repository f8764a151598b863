"""Finished runs of a release predict what they predicted then."""

import csv
import re
import shutil

import pytest
from commands import run
from finished import COMMANDS, FOLDER, printed

CALLS = [(name, i) for name, (_, calls) in COMMANDS.items() for i in range(len(calls))]


def cells(text, number=float):
    """Labels and row numbers stay as they are written."""
    rows = csv.reader(text.splitlines())
    return [[number(own) if re.match(r"-?\d+[.e]", own) else own for own in row] for row in rows]


def nearly(text):
    """Sums may round otherwise on another processor."""
    return pytest.approx(float(text), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(("name", "number"), CALLS)
def test_a_run_of_17acc1e_predicts_the_same(name, number, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "runs"))
    done = run("predict", name, *COMMANDS[name][1][number].split())
    assert done.returncode == 0, done.stderr
    assert cells(done.stdout) == cells(printed(name, number).read_text(), nearly)
