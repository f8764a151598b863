"""No row or column of a table is dropped or taken as data unseen."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import dense

from mpdist import InputError, StoreError, StoreWarning, open_matrix
from mpdist.sources.formats.catalogue import read_vector
from mpdist.sources.formats.parsing import numerals, stream
from mpdist.storage.location import Location

A = np.random.default_rng(3).normal(size=(6, 4)).round(3)
WORDS = ["oak", "elm", "ash", "fir", "yew", "box"]


@pytest.fixture
def write(tmp_path):
    def written(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return written


def table(header=None, names=None, values=A):
    rows = [",".join(map(str, row)) for row in values.tolist()]
    rows = (
        rows if names is None else [f"{name},{row}" for name, row in zip(names, rows, strict=True)]
    )
    return "\n".join([header] * bool(header) + rows) + "\n"


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("state,1990,2000,2010,2020", WORDS),
        ("sample,550.5,551.2,553.9,560.1", WORDS),
        ("SubjectID,a,b,c,d", [71, 15, 88, 23, 42, 19]),
        ("eid,a,b,c,d", [71, 15, 88, 23, 42, 19]),
        ("No.,a,b,c,d", [2, 3, 5, 8, 9, 11]),
        ("probe,a,b,c,d", ["200_at", "31_x_at", "0610005C13Rik", "AFFX-1", "5_at", "7_g_at"]),
        ("part,a,b,c,d", ["% ash", "oak", "#12", "elm", "%water", "#7"]),
    ],
)
@pytest.mark.parametrize("memory", [None, 200])
def test_names_that_look_like_something_else(write, header, names, memory):
    matrix = open_matrix(write(table(header, names)), memory=memory)
    np.testing.assert_array_equal(dense(matrix), A)
    assert matrix.row_names == list(map(str, names))
    assert matrix.column_names == header.split(",")[1:]


@pytest.mark.parametrize("name", ["NO", "index", "Nr", "row", "acid", "id"])
def test_measurements_are_data_whatever_their_name(write, name):
    np.testing.assert_array_equal(dense(write(table(f"{name},b,c,d"))), A)


@pytest.mark.parametrize(
    "header", ["900,905,910,915", "2021,2020,2019,2018", "1,6,24,48", "70211,50932,81007,61116"]
)
def test_a_first_row_that_may_name_the_columns_is_left_to_the_user(write, header):
    file = write(table(header))
    with pytest.raises(InputError, match=r"line 1 .*--header or --no-header"):
        open_matrix(file)
    assert open_matrix(file, header=True).column_names == header.split(",")
    np.testing.assert_array_equal(dense(open_matrix(file, header=True)), A)
    np.testing.assert_array_equal(dense(open_matrix(file, header=False))[1:], A)


@pytest.mark.parametrize(
    "values",
    [
        1 / (1 + np.add.outer(range(6), range(6))),
        0.5 ** np.abs(np.subtract.outer(range(20), range(20))),
        np.arange(100.0, 124).reshape(4, 6),
        np.vander(np.linspace(1, 2, 5)).T,
        np.array([[5, 7, 9, 11], [3, 1, 4, 1], [2, 7, 1, 8]]),
    ],
)
def test_orderly_matrices_are_not_doubted(write, values):
    np.testing.assert_array_equal(dense(write(table(values=values))), values)


def test_a_first_column_that_may_name_the_rows_is_left_to_the_user(write):
    file = write(table("patient,a,b,c,d", ids := [31, 7, 12, 90, 4, 55]))
    with pytest.raises(InputError, match="--index-column 0 or --no-index-column"):
        open_matrix(file)
    for index in 0, True, "patient":
        assert open_matrix(file, index_column=index).row_names == list(map(str, ids))
    np.testing.assert_array_equal(dense(open_matrix(file, index_column=False)), np.c_[ids, A])
    np.testing.assert_array_equal(dense(open_matrix(file, drop="patient")), A)


@pytest.mark.parametrize("memory", [None, 200])
@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ","}, {"quoting": 1}, {"sep": " "}])
def test_any_column_can_name_the_rows_or_be_dropped(write, memory, form):
    frame = pd.DataFrame(A, columns=list("abcd")).assign(tree=WORDS, note="some text")
    file = write(frame[["a", "note", "b", "tree", "c", "d"]].to_csv(index=False, **form))
    with pytest.raises(InputError, match="give 'note' to --drop"):
        dense(open_matrix(file, memory=memory))
    matrix = open_matrix(file, index_column="tree", drop=["note", 5], memory=memory)
    np.testing.assert_array_equal(dense(matrix), A[:, :3])
    assert (matrix.row_names, matrix.column_names) == (WORDS, list("abc"))
    assert "header in line 1; row names from 'tree'; without 'note', 'd'" in repr(matrix)


def test_a_header_of_words_and_numbers_names_its_flag(write):
    file = write(table("400,410,420,y"))
    with pytest.raises(InputError, match="pass --header"):
        open_matrix(file)
    assert open_matrix(file, header=True, drop="y").column_names == ["400", "410", "420"]


@pytest.mark.parametrize(
    ("text", "warning", "rows"),
    [
        ("a,b\n1.5,2\n,\n3,4\n", "line 3 .* is skipped", 2),
        ("n,a,b\noak,1.5,2\n#ref,7,8\nelm,3,4\n", "line 3 .*'#ref,7,8'", 2),
        ("n,a,b\noak,1.5,2\nelm,3,4\nMean,2.25,3\n", "'Mean' .* summary", 3),
        ("a,b,c\n1.5,2,1\n7,4,1\n2,3,5\n10.5,9,7\n", "sum of the others", 4),
        (table("sex,a,b,c,d", "fmmffm"), "only 'f', 'm'", 6),
        ("a,visit_id\n1.5,31\n2.5,18\n0.5,77\n", "'visit_id' .* identifiers", 3),
    ],
)
def test_what_may_be_no_sample_or_no_feature_is_warned_of(write, text, warning, rows):
    with pytest.warns(StoreWarning, match=warning):
        assert open_matrix(write(text)).shape[0] == rows


def test_the_repr_counts_the_lines_that_are_skipped(write):
    file = write("Trial 7\n# by hand\na,b\n1.5,2\n\n# 9,9\n3,4\n,\n")
    assert "2x2" in (said := repr(open_matrix(file)))
    assert "header in line 3; skipped lines 1, 2, 6, 8" in said


def test_matrix_market_without_its_banner(write):
    file = write("6 7 4\n1 2 0.5\n3 1 2\n6 7 1\n2 2 9\n", "table.txt")
    with pytest.raises(InputError, match=r"without its banner.*--no-header"):
        open_matrix(file)
    assert open_matrix(file, header=False).shape == (5, 3)


def test_the_base_and_the_width_of_libsvm(write):
    file = write("1 1:5 2:6\n0 2:7\n")
    assert "indices from 1, as wide as the largest" in repr(open_matrix(file))
    wide = open_matrix(file, libsvm_base=0, libsvm_width=4)
    assert dense(wide).tolist() == [[0, 5, 6, 0], [0, 0, 7, 0]]
    with pytest.raises(InputError, match="index 2, beyond the 1 columns"):
        open_matrix(file, libsvm_width=1)
    with pytest.raises(InputError, match="index 0, below"):
        open_matrix(write("1 0:5\n"), libsvm_base=1)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"header": "yes"}, "header must be"),
        ({"drop": [-1]}, "place from 0 on"),
        ({"drop": ["bb"]}, "did you mean 'b'"),
        ({"drop": [4]}, "has no column 4"),
        ({"drop": list("abcd")}, "no columns left"),
        ({"libsvm_base": 2}, "0 or 1"),
        ({"libsvm_width": 9}, "no meaning"),
    ],
)
def test_a_wrong_keyword(write, keywords, cause):
    with pytest.raises(InputError, match=cause):
        open_matrix(write(table("a,b,c,d")), **keywords)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("kind\nwild\nT cell\nwild\n", None),
        ("wild\nT cell\nwild", None),
        ('"x"\n"wild"\n"T cell"\n"wild"\n', None),
        ("wild,T cell,wild\n", None),
        ("id;kind\r\n7;wild\r\n9;T cell\r\n4;wild\r\n", ["7", "9", "4"]),
        ('"x"\n"a" "wild"\n"b" "T cell"\n"c" "wild"\n', ["a", "b", "c"]),
    ],
)
def test_labels_may_be_words(write, text, names):
    found = read_vector(Location(write(text)), None, 3, words=True)
    assert (found.values.tolist(), found.names) == (["wild", "T cell", "wild"], names)


def test_true_and_false_are_numbers_and_a_missing_label_is_an_error(write):
    assert read_vector(Location(write("sick\nTRUE\nFALSE\nTRUE\n")), None, 3).values.tolist() == [
        1,
        0,
        1,
    ]
    with pytest.raises(InputError, match=r"line 3 .* is missing"):
        read_vector(Location(write("kind\nwild\nNA\ntame\n")), None, 3, words=True)


def zipped(data, *others):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "in/table.csv", "__MACOSX/._table.csv", *others:
            archive.writestr(name, data)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_pass_unpacks_a_compressed_table_about_once_on_each_thread(write, monkeypatch, pack):
    monkeypatch.setattr(stream, "_BUFFER_BYTES", 2000)
    truth, unpacked, buffers = (
        np.random.default_rng(0).normal(size=(3000, 5)),
        [],
        stream.Stream.buffers,
    )
    file = write(pack(data := table("a,b,c,d,e", values=truth).encode()))
    np.testing.assert_array_equal(dense(file), truth)
    with open_matrix(file, memory=1000) as matrix:
        monkeypatch.setattr(
            stream.Stream, "buffers", lambda *given: unpacked.append(1) or buffers(*given)
        )
        np.testing.assert_allclose(matrix.matvec(np.ones(5)), truth.sum(axis=1))
    assert len(unpacked) <= 3
    with pytest.raises(StoreError, match=r"cut short|damaged"):
        open_matrix(write(pack(data)[:-40]))


def test_one_of_several_files_in_an_archive_must_be_named(write):
    file = write(zipped(table().encode(), "other.csv"))
    with pytest.raises(InputError, match=r"several files: 'in/table\.csv', 'other\.csv'.*--array"):
        open_matrix(file)
    assert "file 'other.csv'" in repr(open_matrix(file, array="other.csv"))


@given(
    st.lists(
        st.lists(
            st.text("019-+.eE", min_size=1, max_size=4) | st.just("12"), min_size=1, max_size=3
        ),
        max_size=6,
    )
)
def test_the_quick_check_passes_only_numbers_that_python_reads(rows):
    def is_plain(row):
        try:
            return (
                len(row) == 2
                and row[0].isdecimal()
                and row[1][0] != "+"
                and float(row[1]) is not None
            )
        except ValueError:
            return False

    for some in rows, list(filter(is_plain, rows)), *([row] for row in rows):
        text = "".join(" ".join(row) + "\r\n" for row in some)
        assert numerals.are_plain(text.encode(), 1, 1) == all(map(is_plain, some))


@pytest.mark.parametrize(
    "text",
    [
        "China,1400,1410,1425\nPeru,31,33,34\nChile,18,19,21\n",
        "gene,1,2,3\np53,7,0,4\nmyc,5,5,1\nras,0,9,2\n",
        "FID,a,b\n120,2,1\n131,1,2\n120,3,3\n",
    ],
)
def test_named_rows_in_doubt(write, text):
    with pytest.raises(InputError, match=r"--no-header|--no-index-column"):
        open_matrix(write(text))


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        ("a,101.2,102.3,103.4\nb,104,131,99\nc,97,113,140\n", {}, [101.2, 104, 97]),
        ("country,2019,2020\na,1500,2300\nb,4100,5000\nc,3300,700\n", {}, [1500, 4100, 3300]),
        ("PaID,a\n0,1.5\n1,2\n1,7\n0,3\n", {}, [0, 1, 1, 0]),
        (",0,1\n0,1.5,2.5\n1,3.5,4.5\n", {"drop": "0"}, [2.5, 4.5]),
        ("n,s,t,x,u\np,M,no,1.5,ok\nq,F,so,2.5,ok\nr,F,ea,3,\n", {"drop": [*"stu"]}, [1.5, 2.5, 3]),
    ],
)
def test_the_first_column_of_data(write, text, keywords, expected):
    assert dense(open_matrix(write(text), **keywords))[:, 0].tolist() == expected


def test_parts_in_libsvm_share_their_base_and_width(write):
    parts = [write("1 0:1 2:3\n", "p1.svm"), write("1 1:5\n", "p2.svm")]
    assert dense(parts).tolist() == [[1, 0, 3], [0, 5, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tree,y\noak,\nelm,2.5\nash,3.5\n", "line 2"),
        ("tree,y\noak,about 1.5\nelm,2.5\nash,3.5\n", "line 2"),
    ],
)
def test_a_spoiled_first_entry_is_no_second_header(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_vector(Location(write(text)), None, 3)


def test_labels_with_a_second_column_or_two_spellings(write):
    with pytest.raises(InputError, match="does not name the rows"):
        read_vector(Location(write("ill,seen\nwell,seen\n" * 2)), None, 4, words=True)
    with pytest.warns(StoreWarning, match="'ill' and 'Ill'"):
        read_vector(Location(write("ill\nwell\nIll\n")), None, 3, words=True)
