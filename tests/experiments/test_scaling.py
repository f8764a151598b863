"""The scaling experiment, and its cost model."""

import csv
import sys

import pytest
from commands import run
from hypothesis import given
from hypothesis import strategies as st

from mpdist.execution import partition
from mpdist.experiments import cost_model
from mpdist.matrix.rates import Rates

pytestmark = pytest.mark.servers


def test_the_scaling_experiment(client, tmp_path, monkeypatch):
    where = "--scheduler", client.scheduler.address, "--out", tmp_path
    done = run("experiment", "scaling", "--source", "gaussian:400x800", "--repeats", 1, *where)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "scaling.csv").read_text().splitlines()))
    assert [(row["scaling"], row["workers"], row["columns"]) for row in rows] == [
        ("strong", "1", "800"),
        ("strong", "2", "800"),
        ("weak", "1", "400"),
        ("weak", "2", "800"),
    ]
    seconds = [float(row["seconds"]) for row in rows]
    assert float(rows[3]["speedup"]) == pytest.approx(2 * seconds[2] / seconds[3])
    assert done.stdout == (tmp_path / "scaling.md").read_text()
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")
    few = run("experiment", "scaling", "--counts", "1,3", "--worker-wait", 0.1, *where)
    assert "2 of 3 worker(s) were ready" in few.stderr
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "mpdist[plot]" in run("experiment", "scaling", *where).stderr


@given(st.integers(1, 100))
def test_the_cost_model_counts_what_a_pass_moves(threads):
    shape, block = (3000, 5000), (50, 100)
    counts = cost_model.counts(shape, block, 4, threads)
    windows = partition.windows(shape, block, threads)
    assert counts.entries * counts.threads >= 15_000_000
    assert counts.requests == max(len(list(window.blocks(block))) for window in windows)
    assert counts.trips == 1 + (len(windows) > 8)
    only_cores = cost_model.predict(counts, Rates(0, 0, 0, 1e-9), cores=1)
    assert 0.015 <= only_cores.seconds * (1 + 1e-12) <= 0.03
