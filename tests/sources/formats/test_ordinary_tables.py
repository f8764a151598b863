"""Tables as pandas, NumPy, R and spreadsheets write them are read as pandas reads them."""

import io

import numpy as np
import pandas as pd
import pytest
from commands import run
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import dense

import mpdist
from mpdist import InputError, open_matrix
from mpdist.matrix.opening import open_table, stored_column_names
from mpdist.sources.formats import advised_flags
from mpdist.sources.formats.catalogue import read_vector
from mpdist.sources.formats.parsing import stream
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location

A = np.random.default_rng(5).normal(size=(30, 4)).round(3)
FRAME = pd.DataFrame(A, columns=list("abcd"))
LOADED_OR_NOT = pytest.mark.parametrize("memory", [None, 500])


@pytest.fixture
def file(tmp_path):
    return tmp_path / "t.csv"


@LOADED_OR_NOT
@pytest.mark.parametrize("spelling", [str, str.upper, str.lower])
@pytest.mark.parametrize("places", [[0], [3], [1, 2], [0, 1, 2, 3]])
@pytest.mark.parametrize(
    "form",
    [
        {"index": False},
        {"index": False, "header": False},
        {"sep": ";", "decimal": ","},
        {"sep": " ", "index": False},
        {"quoting": 2},
    ],
)
def test_booleans_are_1_and_0(file, memory, spelling, places, form):
    frame, expected = FRAME.copy(), A.copy()
    for j in places:
        frame.isetitem(j, [spelling(str(own)) for own in A[:, j] > 0])
        expected[:, j] = A[:, j] > 0
    frame.to_csv(file, **form)
    np.testing.assert_array_equal(dense(open_matrix(file, memory=memory)), expected)


def test_booleans_in_a_workbook_and_beside_a_dropped_column(tmp_path, file):
    frame = FRAME.assign(a=A[:, 0] > 0, c=A[:, 2] > 0).rename(columns={"a": "has_id"})
    frame.to_excel(book := tmp_path / "t.xlsx", index=False)
    np.testing.assert_array_equal(dense(book), frame.astype(float))
    frame.assign(b="word").to_csv(file, index=False)
    np.testing.assert_array_equal(
        dense(open_matrix(file, drop="b")), frame.drop(columns="b").astype(float)
    )


@pytest.mark.parametrize("text", ["a,b\n1.5,2\nTrue,3\n2.5,4\n", "False,True\n1,0\n1,0\n0,1\n"])
def test_a_boolean_among_numbers_is_a_slip(file, text):
    file.write_text(text)
    with pytest.raises(InputError, match="is 'True'"):
        open_matrix(file)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("header", ["0,1,2,y", "y,0,1,2", "1,2,3,y", "0,1,y,2"])
def test_numbered_columns_beside_a_named_one(file, header, index, whole):
    values = np.round(A * 100).astype(int) if whole else A
    pd.DataFrame(values, columns=header.split(",")).to_csv(file, index=index)
    np.testing.assert_array_equal(dense(matrix := open_matrix(file)), values)
    assert matrix.column_names == header.split(",")
    assert open_matrix(file, drop="y").column_names == [n for n in header.split(",") if n != "y"]


@pytest.mark.parametrize("header", ["0,1,2", "0,2,5", "400,410,420"])
def test_a_fit_under_a_numbered_header_predicts_its_own_file(tmp_path, file, header):
    pd.DataFrame(A[:, :3], columns=header.split(",")).assign(y=2 * A[:, 1]).to_csv(
        file, index=False
    )
    fit = "--problem", "lasso", "--lam", 1e-3, "--out", tmp_path / "fit"
    assert run("solve", file, "--response", "y", *fit).returncode == 0
    predicted = pd.read_csv(io.StringIO(run("predict", tmp_path / "fit", file).stdout))
    np.testing.assert_allclose(predicted.prediction, 2 * A[:, 1], atol=1e-2)


def test_numbered_columns_beside_labels(file):
    pd.DataFrame(A).assign(kind=["oak", "elm"] * 15).to_csv(file, index=False)
    assert stored_column_names(str(file), Reading(), None, None) == [*"0123", "kind"]
    np.testing.assert_array_equal(dense(open_matrix(file, drop=4)), A)
    file.write_text("0,1,2,kind\n5,3,1,oak\n7,0,0,elm\n")
    with pytest.raises(InputError, match="may be data"):
        open_matrix(file, drop=3)


WORDS = st.lists(st.sampled_from(["ab", "\n", "\n", '"', ",", " ", "\n# ", "1.5", "é"]), max_size=6)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    words=st.lists(WORDS.map(lambda own: f"x{''.join(own)}y"), min_size=21, max_size=21),
    end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    buffer=st.integers(8, 300),
    memory=st.sampled_from([None, 300]),
)
def test_line_breaks_in_quoted_cells(words, end, encoding, buffer, memory):
    frame = FRAME[:10].rename(columns={"b": words[0]}).assign(note=words[1:11])
    frame.index = pd.Index([f"{own}{i}" for i, own in enumerate(words[11:])], name="the\nplot")
    Location(url := "memory://ordinary/t.csv").write(
        frame.to_csv(lineterminator=end).encode(encoding)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "_BUFFER_BYTES", 2 * buffer)
        matrix = open_matrix(url, drop="note", index_column=0, memory=memory)
        np.testing.assert_array_equal(dense(matrix), A[:10])
    assert (matrix.row_names, matrix.column_names) == ([*frame.index], [*frame.columns[:4]])


@LOADED_OR_NOT
def test_line_numbers_count_the_breaks_in_cells(file, monkeypatch, memory):
    monkeypatch.setattr(stream, "_BUFFER_BYTES", 50)
    rows = "".join(f'"plot\r\n{i}",1.5,{"x" if i == 39 else 2}\r\n' for i in range(40))
    file.write_bytes(f"name,a,b\r\n{rows}".encode())
    with pytest.raises(InputError, match=r"column 'b' in line 80 .* is 'x'"):
        dense(open_matrix(file, memory=memory))


def test_stray_quotes_join_no_rows(file):
    file.write_text('# the "first\nname,a,b\npipe 5",1.5,2\npipe 6",2.5,3\n"open,3.5,4\n')
    assert dense(file).tolist() == [[1.5, 2], [2.5, 3], [3.5, 4]]
    file.write_text('name,a,b\noak,1.5,2\n",2.5,3\n",3.5,4\nelm,4.5,5\n')
    with pytest.raises(InputError, match=r"lines 3 to 4 .* each look like a row"):
        open_matrix(file, index_column=0)


@pytest.mark.parametrize(
    ("delimiter", "header", "names"),
    [
        (",", "a,b,c,y", "abcy"),
        (" ", "a b c y", "abcy"),
        (" ", "a, b, c, y", "abcy"),
        (",", "a b c y", "abcy"),
        ("\t", "Made by hand\na\tb\tc\ty", "abcy"),
        (",", "time (s), force (N), x1, x2", ["time (s)", "force (N)", "x1", "x2"]),
        (" ", "age height weight income", ["age", "height", "weight", "income"]),
        (",", "0,1,2,y", "012y"),
        (" ", "a b c", None),
        (" ", "made by Ann Lee", None),
        (" ", "Second trial north field", None),
        (" ", "seed = 5 here", None),
        (" ", "no header line here", None),
        (" ", "units: m kg s", None),
        (",", "Written on Monday, by Ann, for Bob, in haste", None),
        (",", "1.5,2,3,4", None),
        (",", "----,---,--,-", None),
    ],
)
def test_the_header_of_savetxt(file, delimiter, header, names):
    np.savetxt(file, A, delimiter=delimiter, header=header)
    np.testing.assert_array_equal(dense(matrix := open_matrix(file)), A)
    assert matrix.column_names == (names and list(names))
    assert open_matrix(file, header=False).column_names is None
    if names:
        assert open_matrix(file, header=True).shape == A.shape


def test_a_line_of_units_does_not_hide_an_index(file):
    file.write_text("a,Unnamed: 0,b\nkg,none,cm\n1.5,7,2\n2.5,3,4\n")
    assert dense(file).tolist() == [[1.5, 2], [2.5, 4]]


def test_a_comment_does_not_displace_a_header(file):
    file.write_text("a,b\n# kg,cm\n1.5,2\n3,4\n")
    assert open_matrix(file).column_names == ["a", "b"]
    file.write_text("# kg,cm\n0,1\n1.5,2.5\n3.5,4.5\n")
    assert open_matrix(file).shape == (2, 2)


@LOADED_OR_NOT
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_all_bad_columns_are_named_at_once(tmp_path, monkeypatch, kind, memory):
    monkeypatch.setattr(stream, "_BUFFER_BYTES", 200)
    frame = FRAME.assign(**{f"w{k}": "some word" for k in range(5)}, last=1.5)
    frame.loc[3, "b"] = frame.loc[29, "c"] = frame.loc[17, "last"] = np.nan
    getattr(frame, "to_csv" if kind == "csv" else "to_excel")(file := tmp_path / f"t.{kind}")
    with pytest.raises(InputError) as caught:
        dense(open_matrix(file, memory=memory))
    for name, line in {"b": 5, "c": 31, "last": 19, **{f"w{k}": 2 for k in range(5)}}.items():
        assert f"column {name!r} in line {line} " in str(caught.value)
    assert "column 'a'" not in str(caught.value)


@LOADED_OR_NOT
def test_nan_and_infinity_are_named_when_they_are_met(tmp_path, file, memory):
    frame = FRAME.copy()
    frame.loc[4, "b"], frame.loc[20, "d"] = np.nan, np.inf
    file.write_text("# a title\n\n" + frame.to_csv(na_rep="nan"))
    both = r"column 'b' in line 8 of .*t\.csv is nan, column 'd' in line 24 .* is inf"
    with pytest.raises(InputError, match=both):
        open_matrix(file, memory=memory).matvec(np.ones(4))
    with pytest.raises(InputError, match=both):
        mpdist.ingest(file, tmp_path / "store")
    without = open_table(str(file), Reading(without_rows=(4,)), None, memory).matrix
    with pytest.raises(InputError, match=r"finite: column 'd' in line 24 "):
        without.matvec(np.ones(4))


def test_nan_on_a_worker_is_named_too(file, client):
    FRAME.assign(c=FRAME.c.mask(FRAME.index == 7)).to_csv(file, na_rep="nan")
    with (
        open_matrix(file, client=client) as matrix,
        pytest.raises(InputError, match="column 'c' in line 9 "),
    ):
        matrix.matvec(np.ones(4))


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,oak\n2.5,elm\n",
        "400,410,y\n1.5,2,3\n2.5,3,4\n",
        "0,1,2\n5,4,3\n",
        "t,x\n1,0.5\n2,0.7\n3,0.1\n",
        "patient,x\n31,0.5\n7,0.7\n12,0.1\n",
        "6 7 4\n1 2 0.5\n3 1 2\n6 7 1\n2 2 9\n",
    ],
)
def test_a_file_without_flags_is_advised_none(file, text):
    file.write_text(text)
    with pytest.raises(InputError, match="--"):
        open_matrix(file)
    with advised_flags.only(), pytest.raises(InputError) as caught:
        open_matrix(file)
    assert "--" not in str(caught.value)


@pytest.mark.parametrize("text", ["1.5\n2x\n3.5\n", "1.5x\n2\n3\n", "id,y\n7,1.5\n8,x\n9,2\n"])
def test_a_vector_is_advised_no_flag_of_the_matrix(file, text):
    file.write_text(text)
    with pytest.raises(InputError, match="line") as caught:
        read_vector(Location(file), None, 3)
    assert "--" not in str(caught.value)
