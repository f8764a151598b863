import csv
import json

import pytest
from commands import run

from mpdist.experiments.catalogue import TABLES

GRID = """
shapes = ["40x80", "60x120"]
p = [2, "inf"]
methods = ["working-set", {name = "dmp", restart = "B100"}]
seeds = [0]
eps = 0.02
"""


def table(file):
    return list(csv.DictReader(file.read_text().splitlines()))


@pytest.mark.parametrize(
    ("name", "ours"),
    [
        ("randomized-l1-table-1", "smp calls"),
        ("randomized-l1-table-2", "dmp calls"),
        ("randomized-l1-table-3", "l1 error"),
        ("survey-table-1.1", "l1 norm"),
        ("composite-table-1", "certified gap"),
        ("composite-table-2", "error"),
        ("composite-table-3", "excess over the last"),
        ("composite-table-4", "staged steps"),
    ],
)
@pytest.mark.sweep
def test_the_quick_size_of_each_table(name, ours, tmp_path):
    done = run("experiment", name, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    rows = table(tmp_path / f"{name}.csv")
    assert all(float(row[ours]) >= 0 and row.get("status", "solved") == "solved" for row in rows)
    published = [
        (float(row[ours]), float(row[f"paper's {ours}"])) for row in rows if row[f"paper's {ours}"]
    ]
    assert published or name == "composite-table-2"
    assert all(mine < 2 * theirs for mine, theirs in [p for p in published if p[1]][-1:])
    assert done.stdout == (tmp_path / f"{name}.md").read_text()
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert TABLES[name](True).trials != TABLES[name](False).trials


def test_a_grid_is_spread_over_the_workers_and_skips_what_is_done(tmp_path, client):
    (file := tmp_path / "mine.toml").write_text(GRID, encoding="utf-8-sig")
    command = "experiment", file, "--out", tmp_path / "out", "--scheduler", client.scheduler.address
    assert "0 of 8 trials are done" in run(*command).stderr
    assert "mpdist-trial" in client.run_on_scheduler(
        lambda dask_scheduler: list(dask_scheduler.task_prefixes)
    )
    first = table(tmp_path / "out" / "mine.csv")
    assert {row["status"] for row in first} == {"solved"}
    assert first[1]["method"] == "dmp restart=B100"
    next((tmp_path / "out" / "trials").iterdir()).write_text("{")
    file.write_text(GRID.replace("[0]", "[0, 1]"))
    assert "7 of 16 trials are done" in run(*command).stderr
    again = table(tmp_path / "out" / "mine.csv")[::2]
    assert sum(a == b for a, b in zip(first, again, strict=True)) == 7
    file.write_text('shapes = "40x80"\nworkers = [1, 2]')
    assert run(*command).returncode == 0
    assert [row["workers"] for row in table(tmp_path / "out" / "mine.csv")] == ["1", "2"]
    assert all(
        json.loads(path.read_text())["rows"] for path in (tmp_path / "out" / "trials").iterdir()
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shapes = [", "is not TOML"),
        ("seeds = [1]", "shapes in"),
        ('shape = ["4x8"]', "choose from shapes"),
        ("shapes = [48]", "written like"),
        ('shapes = ["4x8"]\nmethods = ["newton"]', "unknown method"),
        ('shapes = ["4x8"]\nmethods = [{name = "dmp", k = 3}]', "no option 'k'"),
        ('shapes = ["4x8"]\nseeds = [0.5]', "each seed"),
        ('shapes = ["4x8"]\neps = "small"', "eps"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(text, cause, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    done = run("experiment", tmp_path / "s.toml", "--out", tmp_path / "out")
    assert (done.returncode, done.stderr.count("\n"), (tmp_path / "out").exists()) == (2, 1, False)
    assert cause in done.stderr


def test_unknown_names_and_stray_options(tmp_path):
    assert "choose from scaling" in run("experiment", "table", "--out", tmp_path).stderr
    assert (
        "are for scaling"
        in run("experiment", "survey-table-1.1", "--out", tmp_path, "--counts", 2).stderr
    )
