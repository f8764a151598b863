"""Text as people save it gives the clean result, or a message that says what is wrong."""

import gzip
import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from readers import open_file, read_file_vector

import mpdist
from mpdist import InputError, StoreError
from mpdist.sources.formats.parsing import lines, stream
from mpdist.storage.location import Location

A = [[1.5, -2.0, 3.25], [4.0, 0.5, 6.0]]
b = [1.5, -2.0, 3.25]


def stored(content):
    location = Location("memory://text/table.csv")
    location.write(content.encode() if isinstance(content, str) else content)
    return location


def matrix(content, memory=1 << 28):
    source = open_file(stored(content), None, memory)
    return source.read(source.whole).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,3.25\n4,.5,6",
        "  1.5   -2 3.25\r\n\r\n 4\t0.5 6e0\r\n\x1a",
        "# note\n1.5, −2, 0.325D1, # first\r% note\r4, 0.5, 6,\r,,,\r",
        "Results of 2024\n\na;b;c\n1,5;-2;3,25\n4;0,5;6\n",
        "Run 7,,\na,b,c\n1.5,-2,3.25\n4,0.5,6\n",
        "sep=;\n1.5;-2;3.25\n4;0.5;6\n",
        "1,5 -2 3,25\n4 0,5 6\n",
        '"1,5","-2","3,25"\n"4","0,5","6"\n',
        ",0,1,2\n0,1.5,-2.0,3.25\n1,4.0,0.5,6.0\n",
        ",0,1,2\n17,1.5,-2.0,3.25\n5,4.0,0.5,6.0\n",
        "\t0\t1\t2\n0\t1.5\t-2.0\t3.25\n1\t4.0\t0.5\t6.0\n",
        "0,1,2\n1.5,-2.0,3.25\n4.0,0.5,6.0\n",
        "     0    1     2\n0  1.5 -2.0  3.25\n1  4.0  0.5  6.00\n",
        '"","V1","V2","V3"\n"1",1.5,-2,3.25\n"2",4,0.5,6\n',
        '"V1" "V2" "V3"\n"1" 1.5 -2 3.25\n"2" 4 0.5 6\n',
        'gene,a,b,c\n"p, 53",1.5,-2,3.25\nmyc 2,4,0.5,6\n',
        "gene,0,1,2\np53,1.5,-2.0,3.25\nmyc,4.0,0.5,6.0\n",
        '"1","2","3"\n1.5,-2.0,3.25\n4.0,0.5,6.0\n',
        "id,a,b,c\n1001,1.5,-2,3.25\n1007,4,0.5,6\n",
        "day,a,b,c\n2024-01-01,1.5,-2,3.25\n2024-01-02,4,0.5,6\n",
        "größe,é,µ\n1.5,-2,3.25\n4,0.5,6\n".encode("cp1252"),
    ],
)
def test_matrices(text):
    assert matrix(text) == matrix(text, memory=1) == A


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n3.25\n",
        "1.5,-2,3.25",
        "b,1.5,-2,3.25",
        'Report 2.1\n""\nb\n1.5\n-2\n3.25\n',
        "Run 7\n1.5\n-2\n3.25\n",
        "Run 7\nb\n1,5\n-2\n3,25\n",
        "1,5\n-2,0\n3,25\n",
        "0\n1.5\n-2.0\n3.25\n",
        "0,1,2\n1.5,-2,3.25\n",
        ",0\n0,1.5\n1,-2.0\n2,3.25\n",
        ",0,1,2\n0,1.5,-2.0,3.25\n",
        "0,1.5\n1,-2.0\n2,3.25\n",
        '"x"\n"1" 1.5\n"2" -2\n"3" 3.25\n',
        '"";"x"\n"1";1,5\n"2";-2\n"3";3,25\n',
    ],
)
def test_vectors(text):
    assert read_file_vector(stored(text), None, 3).tolist() == b


def test_the_length_settles_whether_a_zero_is_a_header():
    location = stored("0\n4\n5\n")
    assert read_file_vector(location, None, 3).tolist() == [0, 4, 5]
    assert read_file_vector(location, None, 2).tolist() == [4, 5]
    with pytest.raises(InputError, match="may be data"):
        read_file_vector(location, None)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1.5,2x,3\n4,5,6\n", "column 2 in line 1 .*'2x'"),
        ("l.5,2,3\n4,5,6\n7,8,9\n", "column 1 in line 1 .*'l.5'"),
        ("x,2,3\n4,5,6\n", "column 1 in line 1"),
        ("b\nabout 1.5\n2.5\n", "line 2"),
        ("r,1.5x\ns,2.5\nt,3.5\n", "line 1 .*'1.5x'"),
        ("1,2,3\n0.5,1.5,2.5\n", "line 1 .* may be data"),
        ("gene,0,1\np53,5,7\n", "line 1 .* may be data"),
        ("\t1\t3\n4\t5\t\n1\t\t3\n", "line 1 .* empty"),
        ("a,b\n17,2.5,3\n4,5,6\n", "2 names for 3 columns"),
        ("1..5\n2.5\n", "line 1"),
        ("NA,NA\n4,5\n", "line 1 .*'NA'"),
        ("#N/A,2\n4,5\n", "line 1 .*'#N/A'"),
        (",7,3\n4,5,6\n9,5,6\n", "column 1 in line 1 .* empty"),
        ("a,b,c\n4,5,\n7,8,\n", "line 2"),
        ("a,b,c\n0,1,\n0,3,3\n1,0,2.5\n2,2,5\n", "line 2"),
        ("0,1,\n0,3,3\n1,0,2.5\n2,2,5\n", "line [12]"),
        ("g,a,b\nr,,\ns,7,8\n", "line 2"),
        ('5\n""\n6\n', "line 2 .* empty"),
        ("5,2,3\n\n4,,6\n", "column 2 in line 3 .* empty"),
        ("5,2,3\r\n4,5\r\n", "line 2 .* 2 cells where 3"),
        ("1,5;2,5\n1.234;3,5\n", "line 2 .*'1.234'"),
        ("1,234\t5\n7\t2,500\n", "'1,234' in line 1 .* thousands"),
        ("0,1,2\n5,4,3\n", "line 1 .* may be data"),
        ("t,x\n1,0.5\n2,0.7\n3,0.1\n", "index or data"),
        ("a,b\n", "no row of numbers"),
        ("", "no row of numbers"),
        (b"ORC1\x15\x04\0\x01\x02\x03", "neither text nor"),
    ],
)
def test_refusals(text, complaint):
    with pytest.raises(InputError, match=complaint):
        matrix(text)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1,5\n2,7\n3,1\n", "index and a value"),
        ("b\nabout 5\n2\n3\n", "line 2"),
        ("about 1.5,2,3", "column 1 in line 1"),
        ("1,234\n5,678\n", "thousands"),
        ("5 2\n3 4", "2x2"),
    ],
)
def test_refused_vectors(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_file_vector(stored(text), None, 3)


@given(
    table=arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", " .", "|."]),
    header=st.sampled_from([None, "", "V"]),
    index=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    pack=st.sampled_from([bytes, gzip.compress]),
    memory=st.sampled_from([1, 1 << 20]),
)
def test_round_trip(table, marks, header, index, end, encoding, pack, memory):
    rows = [[repr(value).replace(".", marks[1]) for value in row] for row in table.tolist()]
    if header is not None:
        rows = [[f"{header}{j}" for j in range(table.shape[1])], *rows]
        if index:
            rows = [[str(i) if i >= 0 else '""', *row] for i, row in enumerate(rows, -1)]
    text = end.join(marks[0].join(row) for row in rows)
    assert matrix(pack(text.encode(encoding)), memory) == table.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("packed", [False, True])
def test_a_matrix_beyond_the_budget_is_read_in_place(monkeypatch, encoding, packed):
    monkeypatch.setattr(stream, "_BUFFER_BYTES", 1001)
    monkeypatch.setattr(stream, "_MARK_BYTES", 5000)
    truth, text = np.random.default_rng(0).normal(size=(300, 7)), io.StringIO()
    np.savetxt(text, truth, newline="\r\n", header="a b c")
    data = text.getvalue().encode(encoding)
    data = gzip.compress(data[:7777]) + gzip.compress(data[7777:]) if packed else data
    source = pickle.loads(pickle.dumps(open_file(stored(data), None, 4000)))
    assert source.identity.portable
    with mpdist.open_matrix(source) as A:
        np.testing.assert_array_equal(A.rows([0, 150, 299]), truth[[0, 150, 299]])
        np.testing.assert_array_equal(A.columns([2, 6]), truth[:, [2, 6]])
        np.testing.assert_allclose(A.matvec(np.ones(7)), truth.sum(axis=1))


def test_a_truncated_gzip_file():
    with pytest.raises(StoreError, match="cut short"):
        matrix(gzip.compress(b"1.5,2\n" * 1000)[:-6])


def test_the_longest_line(monkeypatch):
    monkeypatch.setattr(lines, "LONGEST_LINE", 1000)
    with pytest.raises(InputError, match=r"line 2 .* 1,000 bytes"):
        matrix("5,6\n" + "7," * 300_000)


def test_a_long_row():
    row = np.random.default_rng(0).normal(size=30_000).tolist()
    text = ",".join(map(str, range(len(row)))) + "\n" + ",".join(map(repr, row))
    assert read_file_vector(stored(text), None).tolist() == row
