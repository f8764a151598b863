"""From a user's own table to its selected features, and on to predictions."""

import csv
import io
import json
from html import escape

import numpy as np
import pandas as pd
import pytest
from commands import run
from scipy.special import expit

import mpdist

NAMES = ["=1+1", "<b>fat</b>", "@home", *(f"g{j}" for j in range(9))]
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    RNG.standard_normal((120, 12)) * np.logspace(0, 1, 12), [f"p{i}" for i in range(120)], NAMES
)
AGE, WEIGHT = RNG.uniform(20, 80, 120), RNG.uniform(0.5, 2, 120)
Y = X.to_numpy()[:, :3] @ [3, -2, 1] + 0.05 * AGE + RNG.standard_normal(120)
SICK = np.where(Y + 2 * RNG.standard_normal(120) > 2, "yes", "no")
LASSO = "--problem", "lasso", "--intercept"


@pytest.fixture(autouse=True)
def _tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(y=Y).to_csv("plain.csv")
    X.assign(
        age=AGE, sick=SICK, w=WEIGHT, site=np.array(["north", "south"])[np.arange(120) % 2]
    ).to_csv("rich.csv")


def solved(*arguments):
    done = run("solve", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def predicted(*arguments):
    done = run("predict", *arguments)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


RICH = "rich.csv", *LASSO, "--loss", "logistic", "--response", "sick", "--covariates", "age"
RICH += "--sample-weight", "w", "--folds", "site", "--l1-ratio", "0.8", "--standardize"


def test_the_answer_is_shown_by_name_and_written_as_text():
    said = solved("plain.csv", "--response", "y", *LASSO, "--lam", 150)
    x = mpdist.solve(mpdist.Lasso(X, Y, 150, intercept=True)).x
    assert f"{np.count_nonzero(x)} of 12" in said
    assert said.index("=1+1") < said.index("<b>fat</b>") < said.index("not kept; add --out")
    assert "in run: coefficients.csv" in solved(
        "plain.csv", "--response", "y", *LASSO, "--lam", 150, "--out", "run"
    )
    with open("run/coefficients.csv", newline="") as file:  # noqa: PTH123
        header, *rows = csv.reader(file)
    assert (header, rows[0][:2], rows[1][:2]) == (
        ["index", "name", "value"],
        ["0", "'=1+1"],
        ["1", "<b>fat</b>"],
    )
    np.testing.assert_allclose([float(row[2]) for row in rows], x[x != 0])


def test_an_empty_answer_says_so():
    said = solved("plain.csv", "--response", "y", *LASSO, "--lam", 1e6)
    assert "x = 0" in said
    assert f"lam_max = {mpdist.Lasso(X, Y, 1, intercept=True).lam_max():.6g}" in said


def test_without_lam_it_cross_validates_and_predicts():
    said = json.loads(solved(*RICH, "--out", "run", "--json"))
    options = {"covariates": AGE, "sample_weight": WEIGHT, "l1_ratio": 0.8, "standardize": True}
    lasso = mpdist.Lasso(X, SICK, 1, loss="logistic", intercept=True, **options)
    found = mpdist.cross_validate(lasso, folds=np.arange(120) % 2)
    assert (said["best_lam"], said["largest"][0]["name"]) == (pytest.approx(found.best_lam), "=1+1")
    assert "best lam" in run("resume", "run").stdout
    fit = found.result
    chances = expit(X @ fit.x + fit.intercept + AGE * fit.covariate_coef)
    # Other order, a column too many, and a response that is not known yet.
    X.assign(note="new", age=AGE, sick="").iloc[:, ::-1].to_csv("new.csv", index=True)
    for table in "new.csv", "rich.csv":
        table = predicted("run", table)
        np.testing.assert_allclose(table["probability"], chances, atol=1e-8)
        assert (list(table["row"]), list(table["prediction"] == "yes")) == (
            list(X.index),
            list(chances > 0.5),
        )


def test_files_serve_as_well_as_columns():
    for name, values in {"X": X, "b": Y, "Z": AGE, "w": WEIGHT}.items():
        np.save(f"{name}.npy", values)
    solved(
        "X.npy",
        "b.npy",
        *LASSO,
        "--covariates",
        "Z.npy",
        "--sample-weight",
        "w.npy",
        "--nonnegative",
        "--lams",
        "90,9",
        "--out",
        "run",
    )
    fit = mpdist.solve(
        mpdist.Lasso(
            X, Y, 9, intercept=True, covariates=AGE, sample_weight=WEIGHT, nonnegative=True
        )
    )
    assert (
        run(
            "predict", "run", "X.npy", "--covariates", "Z.npy", "--fit", 1, "--out", "p.csv"
        ).returncode
        == 0
    )
    expected = X @ fit.x + fit.intercept + AGE * fit.covariate_coef
    np.testing.assert_allclose(pd.read_csv("p.csv")["prediction"], expected, atol=1e-5)
    for arguments, cause in (
        ((), "give --fit"),
        (("--fit", 0), "give --covariates"),
        (("--out", "p.csv"), "already exists"),
    ):
        assert cause in run("predict", "run", "X.npy", *arguments).stderr


@pytest.mark.parametrize("source", ["plain.csv", "store"])
def test_a_path_resumes_without_its_response(source):
    assert run("ingest", "plain.csv", "store").returncode == 0
    first = run(
        "solve", source, "--response", "y", *LASSO, "--path", "--max-passes", 1.5, "--out", "run"
    )
    assert (first.returncode, run("resume", "run", "--max-passes", 50).returncode) == (3, 0)
    path, lasso = mpdist.resume("run"), mpdist.Lasso(X, Y, 1, intercept=True)
    np.testing.assert_allclose(
        path[-1].x, mpdist.sweep(lasso, [lasso.lam_max() / 100])[0].x, atol=1e-6
    )
    assert (len(path), path[0].x.any(), path[3].column_names) == (100, False, NAMES)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("place", [0, 5, 12])
@pytest.mark.parametrize("labels", [("no", "yes"), ("FALSE", "TRUE"), (0, 1)])
def test_labels_may_stand_anywhere(separator, place, labels):
    table = X.rename(columns={"=1+1": "a"})
    table.insert(place, "sick", np.array(labels)[(SICK == "yes").astype(int)])
    table.to_csv("t.txt", sep=separator, index=False, decimal="," if separator == ";" else ".")
    said = json.loads(
        solved("t.txt", "--response", "sick", *LASSO, "--loss", "logistic", "--lam", 9, "--json")
    )
    expected = mpdist.solve(mpdist.Lasso(X, SICK, 9, loss="logistic", intercept=True))
    assert (said["objective"], said["largest"][0]["name"]) == (
        pytest.approx(expected.objective),
        "a",
    )


def test_the_report_shows_the_answer():
    solved(*RICH, "--out", "run")
    solved("plain.csv", "--response", "y", *LASSO, "--lams", "300,30", "--out", "path")
    assert run("report", "run", "path").returncode == 0
    with open("report.html") as file:  # noqa: PTH123
        page = file.read()
    for part in (
        "one standard error",
        "mean log-loss",
        "coefficient",
        "This run has 2 fits",
        escape(NAMES[1]),
    ):
        assert part in page
    assert NAMES[1] not in page


def test_predict_names_what_it_cannot_match():
    solved("plain.csv", "--response", "y", *LASSO, "--lam", 150, "--out", "run")
    X.drop(columns="=1+1").to_csv("lacking.csv")
    np.save("narrow.npy", X.iloc[:, 1:])
    np.save("bare.npy", X)
    assert (
        "lacks 1 of the columns that the fit uses: '=1+1'"
        in run("predict", "run", "lacking.csv").stderr
    )
    assert "cannot be matched by name" in run("predict", "run", "narrow.npy").stderr
    assert "matched by position" in run("predict", "run", "bare.npy").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("plain.csv --response yy", "did you mean 'y'"),
        ("gaussian:5x5 --response y", "no column named"),
        ("plain.csv rich.csv --response y", "has no column named 'y'"),
        ("plain.csv", "needs the file B or --response"),
        ("plain.csv --response y --covariates y", "named twice"),
        ("plain.csv --response y --covariates g1,age", "no column named 'age'"),
        ("plain.csv --response y --lam 1 --folds 3", "leave out --lam"),
        ("plain.csv --response y --path --lams 1", "goes with neither"),
        ("plain.csv --response y --lams 1,x", "commas between"),
        ("plain.csv --response y --problem dantzig --path", "needs --problem lasso"),
        ("rich.csv --response sick --folds site", "--loss logistic"),
        ("rich.csv --response sick --loss logistic --covariates site", "a column of 0 and 1"),
        ("rich.csv --response sick --loss logistic", "not a number"),
        ("gap.csv --response g0 --covariates y", "'y' is missing in line 4"),
    ],
)
def test_refusals(arguments, cause):
    X.assign(y=np.where(np.arange(120) == 2, np.nan, Y)).to_csv("gap.csv")
    done = run("solve", *LASSO, *arguments.split())
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(("line", "score"), [("1 1:2", 2), ("1 2:3 9:5", -3)])
def test_a_libsvm_file_need_not_be_as_wide_as_the_fit(line, score, tmp_path):
    (tmp_path / "train").write_text("2 1:1\n-2 2:1\n2 3:1\n")
    (tmp_path / "test").write_text(line)
    solved("train", "--problem", "lasso", "--lam", 1, "--out", "run")
    assert predicted("run", "test")["prediction"].tolist() == pytest.approx([score])
