"""No index, category or vector in Parquet or in a frame is taken for a number or a name unseen."""

import subprocess
import sys
from contextlib import nullcontext

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from truth import dense

from mpdist import InputError, StoreWarning, open_matrix
from mpdist.matrix.opening import open_table, stored_column_names
from mpdist.sources.formats.row_column import require_complete
from mpdist.sources.reading import Reading

A = np.random.default_rng(7).normal(size=(12, 3)).round(3)
FRAME = pd.DataFrame(A, columns=list("abc"))
SHUFFLED = np.random.default_rng(7).permutation(12)
TYPED = ["parquet", "bare parquet", "pandas", "polars", "arrow", "dask"]


@pytest.fixture
def saved(tmp_path):
    def save(frame, form):
        file, table = tmp_path / "t", pa.Table.from_pandas(frame, preserve_index=False)
        if form == "csv":
            frame.to_csv(file, index=False)
        elif form == "xlsx":
            frame.to_excel(file := file.with_suffix(".xlsx"), index=False)
        elif form == "parquet":
            frame.to_parquet(file)
        elif form == "bare parquet":
            pq.write_table(table.replace_schema_metadata(), file)
        elif form == "dask":
            return dd.from_pandas(frame, npartitions=2)
        else:
            return pl.from_arrow(table) if form == "polars" else table if form == "arrow" else frame
        return file

    return save


def with_column(place, name, values):
    (frame := FRAME.copy()).insert(place, name, values)
    return frame


@pytest.mark.parametrize("form", ["csv", "xlsx", *TYPED])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_an_index_that_was_left_behind_is_no_feature(saved, form, place):
    for name, values in {
        "Unnamed: 0": SHUFFLED,
        "Unnamed: 0.1": SHUFFLED,
        "__index_level_0__": SHUFFLED,
        "__null_dask_index__": np.arange(12) % 6,
        "X": np.arange(1, 13),
        "...1": np.arange(1.0, 13),
        "level_0": np.arange(12),
    }.items():
        # In text, a first column names the rows. Anywhere else, an X might have been a feature.
        doubtful = name == "X" and (place or form not in ("csv", "xlsx"))
        with pytest.warns(StoreWarning, match="'X' counts the rows") if doubtful else nullcontext():
            matrix = open_matrix(saved(with_column(place, name, values), form))
        np.testing.assert_array_equal(dense(matrix), A)
        assert matrix.column_names == list("abc")
        assert repr(name) in repr(matrix)


@pytest.mark.parametrize("form", ["csv", *TYPED])
def test_a_feature_with_such_a_name_stays(saved, form):
    for name, values in ("X", A[:, 0]), ("X", np.arange(1990, 2002)), ("Unnamed: 2", A[:, 0]):
        assert open_matrix(saved(with_column(1, name, values), form)).shape == (12, 4)
    counting = saved(with_column(1, "X", np.arange(12)), form)
    assert open_matrix(counting, index_column=False).shape == (12, 4)


@pytest.mark.parametrize("form", ["csv", "parquet", "pandas"])
def test_a_doubtful_index_gets_a_warning(saved, form):
    with pytest.warns(StoreWarning, match=r"'\.\.\.1' .* identifiers"):
        open_matrix(saved(with_column(1, "...1", SHUFFLED), form))


def test_the_index_of_pandas_names_the_rows_of_an_arrow_table(tmp_path):
    names = list(map(str, SHUFFLED))
    for name in None, "plot":
        table = pa.Table.from_pandas(FRAME.set_axis(pd.Index(SHUFFLED, name=name)))
        assert (open_matrix(table).shape, open_matrix(table).row_names) == (A.shape, names)
    bare = pa.Table.from_pandas(FRAME.set_axis(SHUFFLED)).replace_schema_metadata()
    pq.write_table(bare, file := tmp_path / "t")
    assert open_matrix(file).row_names == names


@pytest.mark.parametrize("form", TYPED)
@pytest.mark.parametrize("place", [0, 2])
def test_a_column_of_vectors_is_refused(saved, form, place):
    source = saved(with_column(place, "embedding", list(A)), form)
    cause = (
        "not hold numbers" if form == "dask" and place else "a vector.*"
    )  # Dask makes them text.
    with pytest.raises(InputError, match=f"{cause}: 'embedding'"):
        open_matrix(source)
    np.testing.assert_array_equal(dense(open_matrix(source, drop="embedding")), A)


@pytest.mark.parametrize(
    "column",
    [
        pa.FixedSizeListArray.from_arrays(pa.array(A.ravel()), 3),
        pa.FixedShapeTensorArray.from_numpy_ndarray(A),
        pa.array([{"type": 1, "size": None, "values": row} for row in A.tolist()]),
    ],
)
def test_other_vectors_are_refused_too(tmp_path, column):
    pq.write_table(table := pa.table({"features": column, "age": A[:, 0]}), file := tmp_path / "t")
    for source in file, table, table.to_pandas(types_mapper=pd.ArrowDtype):
        with pytest.raises(InputError, match=r"a vector.*: 'features'"):
            open_matrix(source)
    with pytest.raises(InputError, match="one value is needed"):
        require_complete(
            [open_table(str(file), Reading(apart=("features",)), None, None).column("features")]
        )


@pytest.mark.parametrize("form", TYPED)
@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("levels", [[20, 60, 190], [0.5, 1.5, 2.5], ["x", "y", "z"]])
def test_a_category_is_refused_whatever_its_levels(saved, form, place, levels):
    if form == "polars":
        levels = list(map(str, levels))  # It has no others.
    source = saved(with_column(place, "kind", pd.Categorical(levels * 4)), form)
    with pytest.raises(InputError, match=r"typed as categories.*: 'kind'"):
        open_matrix(source)
    np.testing.assert_array_equal(dense(open_matrix(source, drop="kind")), A)
    if "parquet" in form:
        table = open_table(str(source), Reading(apart=("kind",)), None, None)
        assert table.column("kind").values.tolist() == levels * 4


@pytest.mark.parametrize("form", ["parquet", "pandas", "polars", "arrow"])
def test_all_bad_columns_are_named_at_once(saved, form):
    frame = FRAME.assign(**{f"w{k}": "word" for k in range(10)})
    frame.loc[3, "a"], frame.loc[11, "c"] = np.nan, np.inf
    with pytest.raises(InputError, match=r"'w0', .*'w9'.*'a' is .* row 4, 'c' is inf in row 12"):
        open_matrix(saved(frame, form))
    with pytest.raises(InputError, match=r"'a' .*in row 4.* 'c' .*in row 12"):
        open_matrix(saved(frame[list("abc")], form)).matvec(np.ones(3))


@pytest.mark.parametrize("empty", [0, 1, 2])
@pytest.mark.parametrize("kind", ["parquet", "null", "csv", "numbered", "indexed", "headless"])
def test_a_part_without_rows(tmp_path, kind, empty):
    parts = [FRAME[:5], FRAME[5:]]
    parts.insert(empty, FRAME[:0].astype(object) if kind == "null" else FRAME[:0])
    for k, part in enumerate(parts):
        if kind in ("parquet", "null"):
            part.to_parquet(tmp_path / f"part.{k}.parquet", index=False)
        else:
            part = part if kind == "csv" else part.set_axis(range(3), axis=1)
            form = {"index": kind == "indexed", "header": kind != "headless"}
            part.to_csv(tmp_path / f"part.{k}.csv", **form)
    np.testing.assert_array_equal(dense(matrix := open_matrix(tmp_path)), A)
    assert "skipped 1 part without rows" in repr(matrix)
    header = stored_column_names(str(tmp_path), Reading(), None, None)
    assert header == ([*"012"] if kind in ("numbered", "indexed") else matrix.column_names)


def test_a_part_that_is_not_merely_empty(tmp_path):
    FRAME[:0].to_parquet(tmp_path / "p0.parquet")
    with pytest.raises(InputError, match="none of the parts"):
        open_matrix(tmp_path)
    FRAME.to_parquet(tmp_path / "p1.parquet")
    (tmp_path / "p2.parquet").touch()
    with pytest.raises(InputError, match=r"p2\.parquet"):
        open_matrix(tmp_path)
    parts = [tmp_path / "a.csv", tmp_path / "b.csv"]
    parts[0].write_text("1.5,2\n3,4\n")
    parts[1].write_text("1.5,2\n")
    assert open_matrix(parts).shape == (3, 2)


@pytest.mark.servers
def test_parquet_needs_no_pandas(tmp_path):
    FRAME.assign(n=1, ok=True).set_axis(list("ABCDEFGHIJKL")).to_parquet(file := tmp_path / "t")
    code = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import mpdist
print(mpdist.open_matrix(sys.argv[1]).rows([0]).tolist())
"""
    said = subprocess.check_output([sys.executable, "-c", code, file], text=True)
    assert said.strip() == str([[*A[0].tolist(), 1.0, 1.0]])
