import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
import zarr
from commands import run
from family import CASES, A, B
from sums import SUMS

import mpdist

HOSTILE = "<script>$x^{&'\"<img src=x>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_several_runs_on_one_page_that_loads_and_runs_nothing(tmp_path):
    np.save(matrix := tmp_path / f"{HOSTILE}.npy", A)
    folders = [tmp_path / f"{HOSTILE} {method}" for method in ("dmp", "smp", "working-set")]
    problem = mpdist.BasisPursuit(matrix, B, 0.3)
    results = [
        mpdist.solve(problem, method=out.name.split()[-1], eps=0.05, out=out) for out in folders
    ]
    assert run("report", *folders, "--out", tmp_path / "all.html").returncode == 0
    page = Page(tmp_path / "all.html")
    assert not {"script", "img", "link"} & set(page.tags)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.tags.count("svg") == 2 + len(folders)
    for folder, result in zip(folders, results, strict=True):
        assert str(folder) in page.text
        assert f"a norm of at least {result.lower_bound:.8g}" in page.text


@pytest.mark.parametrize(
    ("case", "method", "words"),
    [
        (CASES["subspace"], "auto", "no point has one above"),
        (SUMS["image"], "auto", "no point has one below"),
        (SUMS["completion-squared-0"], "semi-mp", "The two differ by"),
        (SUMS["own-prox"], "auto", "Nothing was proved"),
    ],
)
def test_each_kind_of_answer(case, method, words, tmp_path):
    mpdist.solve(case.problem(getattr(case, "matrix", A)), method=method, eps=0.1, out=tmp_path)
    assert run("report", tmp_path).stdout.strip() == str(tmp_path / "report.html")
    assert words in Page(tmp_path / "report.html").text


def test_unfinished_and_bare_runs_and_files_that_are_not_reports(tmp_path):
    out, bare = tmp_path / "run", tmp_path / "bare"
    with pytest.warns(mpdist.NotSolvedWarning):
        mpdist.solve(mpdist.BasisPursuit(A, B), method="dmp", max_passes=20, out=out)
    shutil.copytree(
        out, bare, ignore=lambda _, names: set(names) - {"x.npy", "y.npy", "result.json"}
    )
    (out / "result.json").unlink()
    for _ in range(2):
        assert run("report", out, bare, "--out", tmp_path / "r.html").returncode == 0
    assert all(words in Page(tmp_path / "r.html").text for words in ("has died", "is not solved"))
    assert "is not a report" in run("report", out, "--out", out / "x.npy").stderr
    assert "there is no run" in run("report", tmp_path / "none").stderr


@pytest.mark.parametrize("on_workers", [False, True])
@pytest.mark.parametrize("stored", [False, True])
def test_the_time_is_all_accounted_for(stored, on_workers, client, tmp_path):
    source = zarr.create_array(tmp_path / "A", data=A, chunks=(8, 10)) if stored else A
    with mpdist.open_matrix(source, client=client if on_workers else None) as matrix:
        result = mpdist.solve(mpdist.Lasso(matrix, B, 1.0), out=tmp_path / "run")
    assert sum(result.timing.values()) == pytest.approx(result.seconds)
    assert (result.timing["reading"] > 0) == stored
    assert min(result.timing["computing"], result.timing["driver"]) > 0
    assert mpdist.resume(tmp_path / "run").timing == result.timing


def test_what_a_notebook_shows(tmp_path):
    np.save(tmp_path / f"{HOSTILE}.npy", A)
    matrix = mpdist.open_matrix(tmp_path / f"{HOSTILE}.npy")
    assert all(part in repr(matrix) for part in ("24x40 float64", HOSTILE))
    assert "<script>" not in matrix._repr_html_()
    result = mpdist.solve(mpdist.Lasso(matrix, B, 1.0))
    assert all(f"{result.lower_bound:.8g}" in text for text in (repr(result), result._repr_html_()))


def test_a_result_without_its_record_claims_only_what_its_own_kind_proves(tmp_path):
    mpdist.solve(mpdist.Lasso(A, B, 2.0), out=tmp_path)
    (tmp_path / "run.json").unlink()
    run("report", tmp_path)
    assert "no point has one below" in Page(tmp_path / "report.html").text
    summary = json.loads((tmp_path / "result.json").read_text())
    assert summary.pop("problem") == "Lasso"
    (tmp_path / "result.json").write_text(json.dumps(summary))
    run("report", tmp_path)
    text = Page(tmp_path / "report.html").text
    assert "nothing is claimed" in text
    assert "proves" not in text
