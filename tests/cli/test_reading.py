"""What the command says it has read, how it pairs rows, and ratings under their identifiers."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from commands import run

import mpdist
from mpdist.sources.formats import catalogue, ratings
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location

rng = np.random.default_rng(0)
X = pd.DataFrame(
    rng.normal(size=(30, 4)), pd.Index([f"s{i}" for i in range(30)], name="sample"), list("abcd")
)
y = (2 * X.a).rename("y")
LASSO = "--problem", "lasso", "--lam", 1e-3


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("A.csv")


def solved(*arguments):
    done = run("solve", *arguments, "--out", "run")
    assert done.returncode == 0, done.stderr
    return mpdist.resume("run"), done.stderr


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_rows_are_matched_by_name(kind):
    getattr(y[::-1].to_frame(), f"to_{kind}")("b")
    result, said = solved("A.csv", "b", *LASSO)
    np.testing.assert_allclose(result.x, [2, 0, 0, 0], atol=1e-3)
    assert "A.csv: 30x4; header in line 1; row names from 'sample'\n" in said
    assert "matched by name" in said


def test_rows_that_are_numbered_in_another_order_are_matched():
    X.reset_index(drop=True).to_csv("A.csv")
    y.reset_index(drop=True)[::-1].to_csv("b.csv")
    np.testing.assert_allclose(solved("A.csv", "b.csv", *LASSO)[0].x, [2, 0, 0, 0], atol=1e-3)


def test_numbers_in_order_beside_names_go_by_position():
    y.set_axis(range(1, 31)).to_csv("b.csv")
    np.testing.assert_allclose(solved("A.csv", "b.csv", *LASSO)[0].x, [2, 0, 0, 0], atol=1e-3)


def test_common_rows_are_kept_only_by_a_flag_and_the_run_resumes():
    y[3:].rename({"s9": "other"}).sort_values().to_csv("b.csv")
    X.b.abs()[:-1].to_csv("w.csv")
    arguments = "A.csv", "b.csv", *LASSO, "--sample-weight", "w.csv"
    refused = run("solve", *arguments)
    assert refused.returncode == 2
    assert "4 names are only in the matrix and 1 only in b.csv" in refused.stderr
    stopped = run(
        "solve",
        *arguments,
        "--match-rows",
        "common",
        "--method",
        "fast-gradient",
        "--max-passes",
        4,
        "--out",
        "run",
    )
    assert "25x4" in stopped.stderr
    assert run("resume", "run", "--max-passes", 1e5).returncode == 0
    np.testing.assert_allclose(mpdist.resume("run").x, [2, 0, 0, 0], atol=1e-3)


def test_rows_can_be_paired_as_they_stand():
    y.rename(str.upper).to_csv("b.csv")
    result, _ = solved("A.csv", "b.csv", *LASSO, "--match-rows", "position")
    np.testing.assert_allclose(result.x, [2, 0, 0, 0], atol=1e-3)


def test_labels_and_groups_in_words():
    (X.a > 0).map({True: "tumour", False: "healthy"})[::-1].to_csv("labels.csv")
    pd.Series(["wnt", "wnt", "p53", "p53"], name="pathway").to_csv("groups.csv", index=False)
    result, _ = solved(
        "A.csv",
        "labels.csv",
        "--problem",
        "lasso",
        "--loss",
        "logistic",
        "--lam",
        6,
        "--groups",
        "groups.csv",
    )
    assert result.classes == ["healthy", "tumour"]
    assert (result.x[0] > 0, result.x[1] != 0, result.x[2:].any()) == (True, True, False)
    assert run("solve", "A.csv", "labels.csv", "--problem", "l1-svm").returncode == 0


def test_the_flags_reach_ingest_and_a_response_comes_from_parquet():
    X.assign(y=y, note="x").reset_index().to_parquet("A.parquet")
    np.testing.assert_allclose(
        solved("A.parquet", *LASSO, "--response", "y", "--drop", "note")[0].x,
        [2, 0, 0, 0],
        atol=1e-3,
    )
    assert run("ingest", "A.parquet", "A.zarr", "--drop", "note,y", "--drop", "d").returncode == 0
    assert mpdist.open_matrix("A.zarr").column_names == list("abc")
    X.assign(b=np.nan).to_csv("new.csv")  # The fit does not use b.
    predicted = pd.read_csv(io.StringIO(run("predict", "run", "new.csv").stdout))
    np.testing.assert_allclose(predicted.prediction, y, atol=1e-3)


def test_a_run_of_0_2_0_reads_its_table_as_that_release_did(tmp_path):
    X.set_axis(pd.Index(range(100, 160, 2), name="PatientID")).to_csv("A.csv")
    np.save("b.npy", y)
    run(
        "solve",
        "A.csv",
        "b.npy",
        *LASSO,
        "--no-index-column",
        "--method",
        "fast-gradient",
        "--max-passes",
        4,
        "--out",
        "run",
    )
    record = json.loads((file := tmp_path / "run/run.json").read_text())
    del record["matrices"][0]["reading"]
    file.write_text(json.dumps(record))
    with pytest.warns(mpdist.NotSolvedWarning):
        assert len(mpdist.resume("run", max_passes=10).x) == 5


CELLS = {("ann", "up"): 4, ("ann", "it"): 2, ("bo", "up"): 2}
COMPLETION = "--problem", "matrix-completion", "--nuclear", 0.01, "--eps", 1e-7


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("user,item,rating\nann,up,4\nann,it,2\nbo,up,2\n", []),
        ("ann\tup\t4\t881250949\nann\tit\t2\t891717742\nbo\tup\t2\t878887116\n", []),
        ("item,user,rating\nup,ann,4\nit,ann,2\nup,bo,2\n", []),
        ("ann::up::4\nann::it::2.0\nbo::up::2\n", []),
        (",time,userId,rating,movieId\n0,7,ann,4,up\n1,8,ann,2,it\n2,9,bo,2,up\n", []),
        (
            "who;what;when;liking\nann;up;1;4,0\nann;it;2;2,0\nbo;up;3;2,0\n",
            ["--cells", "who,what,liking"],
        ),
        (",up,it\nann,4,2\nbo,2,NA\n", ["--cells", "wide"]),
        ("user,up,it,new\nann,4,2,\nbo,2,,\n", []),
    ],
)
def test_ratings_are_predicted_under_their_identifiers(tmp_path, text, flags):
    (tmp_path / "ratings").write_text(text)
    assert "3 observations" in solved("ratings", *COMPLETION, *flags)[1]
    (tmp_path / "wanted.csv").write_text("user,item\nbo,it\nann,up\n=cy,up\n")
    done = run("predict", "run", "wanted.csv")
    table = pd.read_csv(io.StringIO(done.stdout))
    assert table.row.tolist() == ["bo", "ann", "'=cy"]
    np.testing.assert_allclose(table.prediction, [1, 4, np.nan], atol=0.05)
    assert "1 cells get no prediction" in done.stderr


@pytest.mark.parametrize(("separator", "end"), [(",", "\n"), ("::", "\r\n"), (" ", "\n")])
def test_a_long_file_of_ratings_reads_alike_in_its_plain_and_its_odd_parts(
    tmp_path, monkeypatch, separator, end
):
    monkeypatch.setattr("mpdist.sources.formats.parsing.records._CHUNK_BYTES", 1)
    rows = [(f"u{k // 300}", f"i-{k % 300}", str(k % 9 / 2)) for k in range(90_000)]
    lines = [separator.join(row) for row in [("user", "item", "rating"), *rows]]
    lines[40_000] = f" {lines[40_000]}{end}# a remark"

    def read():
        (tmp_path / "r").write_bytes((end.join(lines) + end).encode())
        return ratings.read(catalogue.text_table(Location(tmp_path / "r"), None), Reading(), None)

    down, across, values, users, items, notes = read()
    found = [(users[i], items[j], str(v)) for i, j, v in zip(down, across, values, strict=True)]
    assert found == rows
    assert "40002" in " ".join(notes)
    lines[80_000] += "x"
    with pytest.raises(mpdist.InputError, match="line 80002 "):
        read()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("user,item,rating\n0,1,\n0,2,3\n1,1,4\n", "line 2 .* is missing"),
        (",4,2,1\n3,,1,2\n1,2,,3\n", "line 1 .* --header or --no-header"),
        ("person,1,2,3\nu1,5,,3\nu2,,4,1\n", "line 1 .* --header or --no-header"),
        ("a,b,c,d\n1,2,3,4\n1,3,5,6\n", "not clear which of the 4 columns"),
        ("user,item,rating\nann,up,good\nbo,up,3\n", "line 2 .*'good'"),
        ("user,item,rating\nann,up,4\nbo,3\nbo,it,3\ncy,it,1\n", "line 3 .* 2 cells"),
    ],
)
def test_ratings_in_doubt_are_refused(tmp_path, text, cause):
    (tmp_path / "ratings").write_text(text)
    done = run("solve", "ratings", *COMPLETION)
    assert done.returncode == 2
    assert pd.Series([done.stderr]).str.contains(cause).all()


def test_with_a_shape_identifiers_are_places(tmp_path):
    (tmp_path / "ratings").write_text(
        "user_id,item_id,rating,timestamp\n2,0,4,881250949\n2,1,2,891717742\n0,0,2,878887116\n"
    )
    result, _ = solved("ratings", *COMPLETION, "--shape", "3x2")
    np.testing.assert_allclose(result.x, [[2, 1], [0, 0], [4, 2]], atol=0.05)


def test_identifiers_in_python():
    users, items = zip(*CELLS, strict=True)
    result = mpdist.solve(
        mpdist.MatrixCompletion(None, users, items, [*CELLS.values()], nuclear=0.01), eps=1e-7
    )
    assert (result.row_names, result.column_names) == (["ann", "bo"], ["it", "up"])
    np.testing.assert_allclose(result.x, [[2, 4], [1, 2]], atol=0.05)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("5,,,\n1,,2,1\n,,,\n1,2,,3\n", "7 observations in 4 rows and 4 columns"),
        ("0,1,2,3\n5.0,,3.0,1.0\n,4.0,1.0,\n", "5 observations in 2 rows and 4 columns"),
        ("student,a,b,c\n101,5,,3\n102,,4,1\n", "4 observations in 2 rows and 3 columns"),
        ("user,item,rating\nu1,a,3\n#u2,b,4\nu3,a,1\n", "skipped line 3"),
    ],
)
def test_every_line_of_ratings_is_accounted_for(tmp_path, text, said):
    (tmp_path / "ratings").write_text(text)
    assert said in solved("ratings", *COMPLETION)[1]


def test_one_wrong_number_does_not_turn_matching_off():
    X.reset_index(drop=True).to_csv("A.csv")
    y.set_axis([30, *range(28, -1, -1)]).to_csv("b.csv")
    assert "1 names are only in the matrix" in run("solve", "A.csv", "b.csv", *LASSO).stderr


def test_common_rows_of_a_table_whose_index_counts():
    X.reset_index(drop=True).to_csv("A.csv")
    y.reset_index(drop=True)[:2:-1].to_csv("b.csv")
    result, said = solved("A.csv", "b.csv", *LASSO, "--match-rows", "common")
    assert "27x4" in said
    np.testing.assert_allclose(result.x, [2, 0, 0, 0], atol=1e-3)


def test_a_vector_with_a_total_gets_a_warning(tmp_path):
    (tmp_path / "b.csv").write_text("sample,y\nann,1.5\nbo,2\ncy,4\nTotal,7.5\n")
    with pytest.warns(mpdist.StoreWarning, match="'Total' .* looks like a summary"):
        catalogue.read_vector(Location(tmp_path / "b.csv"), None)
