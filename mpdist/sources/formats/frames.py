"""Tables whose columns have types: the data frames of pandas, polars, pyarrow and Dask."""

import re
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import Any, Protocol

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.bad_entries import in_full
from mpdist.sources.formats import advised_flags, column_types, saved_index, tables
from mpdist.sources.formats.column_types import Holds, library
from mpdist.sources.formats.parsing.cells import is_missing, is_number
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.formats.tables import Roles
from mpdist.sources.reading import Reading
from mpdist.sources.source import Source

_WHERE = "the data frame"
#: So many entries of a first column show whether it can name the rows.
_LOOKED_AT = 10_000
#: What is wrong with each kind of column that is no feature, and what would make it one.
_REFUSALS = {
    Holds.WORDS: ("do not hold numbers", "give each category a column of 0 and 1"),
    Holds.CATEGORIES: (
        "are typed as categories, whose levels are not quantities",
        "give each category a column of 0 and 1",
    ),
    Holds.VECTORS: (
        "hold a vector, a list or a record in each row",
        "give each element of a vector a column of its own",
    ),
    Holds.NOTHING: ("are missing in every row", "fill in what is missing"),
}
#: A vector of numbers that has been turned into text, as Dask does with arrays.
_PRINTED_VECTOR = re.compile(r"\[\s*-?\d[\d.e+-]*[\s,]+-?[\d.][\s\d.,e+-]*\]")


class TypedColumns(Protocol):
    """Those of a frame or of a Parquet file, by their places."""

    @property
    def header(self) -> list[str]: ...

    @property
    def levels(self) -> list[str]:
        """The columns in which pandas has kept its index."""

    def holds(self, place: int) -> Holds: ...

    def values(self, place: int) -> Array: ...

    def gaps(self, places: list[int]) -> list[str]:
        """Says where each of these columns of numbers is first missing or not finite, if it is."""


def is_frame(value: object) -> bool:
    kinds = "DataFrame", "LazyFrame", "Table", "RecordBatch"
    ours = "pandas", "polars", "pyarrow", "dask"
    return any(
        kind.__name__ in kinds and kind.__module__.partition(".")[0] in ours
        for kind in type(value).__mro__
    )


def roles_of(
    columns: TypedColumns, reading: Reading, where: object, index: int | None = None
) -> Roles:
    """Which columns make the matrix. All of them must hold numbers.

    Unless the user says otherwise, the rows are named by the index of pandas, by `index`, or by a
    first column of words.
    """
    reading.refuse(where, "header", "libsvm_base", "libsvm_width")
    header, levels = columns.header, columns.levels
    roles = Roles.of(header, len(header), reading, where)
    if levels:
        index = header.index(levels[0])
    elif index is None and len(header) > 1 and columns.holds(0) == Holds.WORDS:
        index = 0
    if reading.index_column is None and index not in roles.taken:
        roles = roles._replace(label=index)
    # The index of pandas is never data, whatever names the rows.
    roles = roles._replace(dropped=roles.dropped | ({*map(header.index, levels)} - roles.taken))
    roles = roles.without_leftovers(header, columns.values, reading)
    kinds = {place: columns.holds(place) for place in roles.kept(len(header), where)}
    for place, kind in kinds.items() if reading.all_numbers else ():
        if kind == Holds.CATEGORIES and columns.values(place).dtype.kind in "biuf":
            kinds[place] = Holds.NUMBERS
    guessed = reading.index_column is None and roles.label == 0 and not levels
    if guessed and any(_PRINTED_VECTOR.fullmatch(str(own)) for own in columns.values(0)[:1]):
        kinds[0] = Holds.VECTORS
    elif guessed and _are_spoiled_numbers(columns.values(0)):
        kinds[0] = Holds.WORDS
    if {*kinds.values()} != {Holds.NUMBERS}:
        raise _refusal(columns, kinds, where)
    return roles


def _are_spoiled_numbers(values: Array) -> bool:
    """Whether a column of words is mostly numbers, with fractions or a gap, and so names no rows."""
    cells = list(map(str, values[:_LOOKED_AT]))
    found = [cell for cell in cells if is_number(cell)]
    is_odd = not all(map(str.isdecimal, found)) or any(map(is_missing, cells))
    return 2 * len(found) > len(cells) and is_odd


def index_names(columns: TypedColumns) -> list[str]:
    """The names of the rows, from the `levels` of their index."""
    levels = (names.as_names(columns.values(columns.header.index(own))) for own in columns.levels)
    return list(map(" ".join, zip(*levels, strict=True)))


def _refusal(columns: TypedColumns, kinds: dict[int, Holds], where: object) -> InputError:
    """Names all the columns that would be refused, now or when they are read."""
    header, problems, remedies = columns.header, [], []
    for kind, (problem, remedy) in _REFUSALS.items():
        if own := [repr(header[place]) for place in kinds if kinds[place] == kind]:
            problems.append(f"columns that {problem}: {in_full(own)}")
            remedies.append(remedy)
    if gaps := columns.gaps([place for place in kinds if kinds[place] == Holds.NUMBERS]):
        problems.append(f"columns with gaps: {in_full(gaps)}")
        remedies.append("fill in what is missing")
    out = advised_flags.either(
        "--drop", "leave them out with --drop (drop= in Python)", "delete them"
    )
    if [*kinds.values()].count(Holds.WORDS) == 1 and advised_flags.has("--index-column"):
        out += ". If one names the rows, give it to --index-column (index_column= in Python)"
    return InputError(
        f"{where} has {'; and '.join(problems)}; {', '.join(dict.fromkeys(remedies))}, or {out}"
    )


def numbers(column: Any) -> Array | None:
    """With NaN for what is missing, or None if it holds anything but numbers."""
    if library(column) == "pandas" and not isinstance(column.dtype, np.dtype):
        if column.dtype.kind in "biuf":
            return np.asarray(column.to_numpy(float, na_value=np.nan))
        column = column.astype(object).where(column.notna(), None)
    values = np.asarray(column)
    if values.dtype != object:
        return values if values.dtype.kind in "biufc" else None
    if not all(own is None or isinstance(own, Number | np.bool_) for own in values):
        return None
    return np.array([np.nan if own is None else float(own) for own in values])


class Frame:
    """The `TypedColumns` of a frame."""

    def __init__(self, frame: Any) -> None:
        self._frame, self._is_arrow = frame, library(frame) == "pyarrow"
        self.is_dask = hasattr(frame, "to_dask_array")
        self.header = list(map(str, frame.schema.names if self._is_arrow else frame.columns))
        self.levels = column_types.index_levels(frame.schema) if self._is_arrow else []
        self._numbers: dict[int, Array | None] = {}

    def numbers(self, place: int) -> Any:
        if place not in self._numbers:
            self._numbers[place] = numbers(self._column(place))
        return self._numbers[place]

    def _column(self, place: int) -> Any:
        if hasattr(self._frame, "iloc"):
            return self._frame.iloc[:, place]
        return self._frame.column(place) if self._is_arrow else self._frame[:, place]

    def holds(self, place: int) -> Holds:
        if self.is_dask:
            dtype = self._frame.dtypes.iloc[place]
            plain = Holds.NUMBERS if dtype.kind in "biuf" else Holds.WORDS
            return column_types.of_dtype(dtype) or plain
        column = self._column(place)
        if kind := column_types.of_dtype(column.type if self._is_arrow else column.dtype):
            return kind
        if self.numbers(place) is not None:
            return Holds.NUMBERS
        return Holds.VECTORS if column_types.has_vectors(np.asarray(column)) else Holds.WORDS

    def values(self, place: int) -> Array:
        return np.asarray(self._column(place))

    def row_column(self, place: int, where: object) -> RowColumn:
        return column_types.row_column(self.header[place], self._column(place), where)

    def gaps(self, places: list[int]) -> list[str]:
        said = []
        for place in () if self.is_dask else places:
            if (bad := ~np.isfinite(own := self.numbers(place))).any():
                row = int(bad.argmax())
                said.append(f"{self.header[place]!r} is {own[row]} in row {row + 1}")
        return said


def open_frame(frame: Any, reading: Reading) -> Source:
    if type(frame).__name__ == "LazyFrame":
        raise InputError("a LazyFrame has no rows yet; collect it, or sink it to a Parquet file")
    columns = Frame(frame)
    header, is_dask = columns.header, columns.is_dask
    types = set() if library(frame) == "pyarrow" else set(frame.dtypes)
    plain = all(isinstance(own, np.dtype) and own.kind in "biufc" for own in types)
    whole = not reading.given() and not any(map(saved_index.NAME.fullmatch, header))
    if len(types) == 1 and plain and whole and not is_dask:
        source: Source = ArraySource(np.asarray(frame))  # It is not copied.
        source.identity = replace(source.identity, names=names.of_table(frame) or names.NO_NAMES)
        return source
    roles = roles_of(columns, reading, _WHERE)
    kept = roles.kept(len(header), _WHERE)
    if is_dask:
        source = _of_dask(frame.iloc[:, kept])
    else:
        source = ArraySource(np.stack([columns.numbers(j) for j in kept]).T)
    known = names.Names(read_columns=partial(tables.column_names, header, kept, roles.label))
    if roles.label is not None and header[roles.label] in columns.levels[:1]:
        known = known.with_rows(index_names(columns), header[roles.label])
    elif roles.label is not None:
        known = known.with_rows(names.as_names(columns.values(roles.label)), header[roles.label])
        tables.warn_of_categories(known.rows if reading.index_column is None else None, _WHERE)
    elif reading.index_column is None and not is_dask:
        known = names.with_index(known, getattr(frame, "index", None))
    elif reading.index_column is None and (frame.index.name or frame.index.dtype.kind not in "iu"):
        # Unless it is named, the index of a Dask frame may start afresh in each partition.
        known = names.with_index(known, frame.index.compute())
    if reading.index_column is None and not is_dask:
        likely = [header[j] if saved_index.LIKELY_NAME.fullmatch(header[j]) else "" for j in kept]
        tables.warn_of_identifiers(likely, lambda j: columns.numbers(kept[j])[:100], _WHERE)
    source.identity = replace(source.identity, names=known, notes=tuple(roles.notes(header)))
    return source


def _of_dask(frame: Any) -> Source:
    from mpdist.sources.arrays.dask_array import open_dask

    plain = all(isinstance(own, np.dtype) for own in frame.dtypes)
    kind = np.result_type(*frame.dtypes) if plain else np.dtype(float)
    array = frame.astype(kind).to_dask_array(lengths=True)
    source = open_dask(array)
    source.identity = replace(source.identity, token=array.name)
    return source
