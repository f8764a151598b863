"""The observed cells of a matrix in text: one a line, or a wide table with blanks."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.formats import tables
from mpdist.sources.formats.parsing.cells import is_missing, is_number, quote, to_float
from mpdist.sources.formats.parsing.detection import detect
from mpdist.sources.formats.parsing.layout_clues import are_whole
from mpdist.sources.formats.parsing.lines import Line, TextFile
from mpdist.sources.formats.parsing.records import Records
from mpdist.sources.formats.parsing.words import Coded
from mpdist.sources.reading import Reading

_ID = r"[ _.-]?(id|idx|index|name|no)?"
_ROW = re.compile(rf"(user|customer|reviewer|member|row|i|uid){_ID}", re.IGNORECASE)
_COLUMN = re.compile(
    rf"(item|movie|film|product|book|song|asin|isbn|col|column|j|iid){_ID}", re.IGNORECASE
)
_VALUE = re.compile(r"(\w+[ _.-])?(rating|score)|value|val|stars|overall", re.IGNORECASE)
_HOW = (
    "name the columns with --cells ROW,COLUMN,VALUE, or pass --cells wide for a table with blanks"
)
#: Seconds since 1970 have been above this since 1973.
_EARLIEST_TIME = 10**8


class Cells(NamedTuple):
    rows: Indices
    columns: Indices
    values: Array
    #: What the numbers in `rows` and `columns` stand for.
    row_names: list[str]
    column_names: list[str]
    notes: tuple[str, ...]


def _has_header(table: Records, reading: Reading) -> bool:
    top = table.top
    if reading.header is not None:
        return reading.header
    if not top[0] and all(top[1:]) and any(row[0] for row in table.sample):
        return True
    known = any(own.fullmatch(cell) for cell in top for own in (_ROW, _COLUMN, _VALUE))
    numeric = [
        all(is_number(row[j]) or is_missing(row[j]) for row in table.sample)
        for j in range(len(top))
    ]
    above_numbers = any(
        own and not (is_number(c) or is_missing(c)) for own, c in zip(numeric, top, strict=True)
    )
    return above_numbers or (
        known and not (len(top) == 3 and is_number(top[2]) and not top[0].isalpha())
    )


def _by_name(header: Sequence[str], count: int) -> list[int] | None:
    """Users are rows and items are columns. Others keep the order of the file."""
    found = [
        [j for j, name in enumerate(header) if own.fullmatch(name)]
        for own in (_ROW, _COLUMN, _VALUE)
    ]
    if count == 3 and len(found[2]) != 1:
        return None
    value = found[2] if count == 3 else []
    if len(found[0]) == len(found[1]) == 1:
        return found[0] + found[1] + value
    others = [j for j, name in enumerate(header) if name and j not in found[2]]
    return others + value if len(others) == 2 else None


def _is_wide(table: Records, header: bool) -> bool:
    rows = table.sample if header else [table.top, *table.sample]
    blank = {j for row in rows for j, cell in enumerate(row) if is_missing(cell)}
    return len(blank) > 1 and (table.width != 3 or (header and not table.top[0]))


def _places(table: Records, header: bool, given: Sequence[str] | None) -> list[int] | None:
    """Those of the row, the column and the value; or None for a wide table."""
    where = table.file.location
    if given is not None:
        if list(given) == ["wide"]:
            return None
        finder = names.Finder(table.top if header else None, table.width, where)
        if len(set(places := [finder.one(own) for own in given])) != 3 or len(places) != 3:
            raise InputError(f"--cells takes three different columns; {_HOW}")
        return places
    if header and (named := _by_name(table.top, 3)):
        return named
    if _is_wide(table, header):
        return None
    times = [row[-1] for row in table.sample or [table.top]]
    timed = table.width == 4 and are_whole(times) and min(map(int, times)) >= _EARLIEST_TIME
    if (table.width == 3 and table.top[0]) or (timed and table.top[0]):
        return [0, 1, 2]
    raise InputError(
        f"it is not clear which of the {table.width} columns of {where} are meant; {_HOW}"
    )


class _Coder:
    """Numbers identifiers in the order of their coming."""

    def __init__(self) -> None:
        self.known: dict[str, int] = {}
        self.codes: list[Indices] = []

    def add(self, cells: Coded) -> None:
        known = self.known
        numbers = np.array([known.setdefault(cell, len(known)) for cell in cells.distinct])
        self.codes.append(numbers[cells.codes])


def _values(table: Records, lines: Sequence[int], cells: Coded) -> Array:
    for cell in cells.distinct:
        commas = "," in cell and table.separator != ";"
        if not is_number(cell) or commas or not math.isfinite(to_float(cell)):
            problem = "is missing" if is_missing(cell) else f"is {quote(cell)}, not a plain number"
            raise InputError(
                f"the value in line {lines[cells.first_row(cell)]} of {table.file.location} "
                f"{problem}; correct it or put # before the line, or {_HOW}"
            )
    return np.array(list(map(to_float, cells.distinct)))[cells.codes]


def _require_identifiers(table: Records, lines: Sequence[int], cells: Coded) -> None:
    if "" in cells.distinct:
        number = lines[cells.first_row("")]
        raise InputError(f"line {number} of {table.file.location} lacks an identifier; fill it in")


def _identifiers(table: Records, lines: Sequence[Line], cells: list[str]) -> list[str]:
    _require_identifiers(table, [line.number for line in lines], Coded.of(cells))
    return cells


def read(file: TextFile, reading: Reading, given: Sequence[str] | None) -> Cells:
    """`given` is what the user has said of its columns."""
    reading.refuse(
        "observations, whose columns --cells names", "drop", "libsvm_base", "libsvm_width"
    )
    table = Records(file)
    header = _has_header(table, reading)
    if (places := _places(table, header, given)) is None:
        return _wide(table, header, reading)
    coders, values = (_Coder(), _Coder()), []
    for lines, columns in table.columns(header, places):
        for coder, own in zip(coders, columns, strict=False):
            _require_identifiers(table, lines, own)
            coder.add(own)
        values.append(_values(table, lines, columns[2]))
    if not values:
        raise InputError(f"{file.location} has no observations")
    said = [repr(table.top[j]) if header else f"column {j}" for j in places]
    notes = *table.notes(header), "rows from {}, columns from {}, values from {}".format(*said)
    down, across = coders
    for coder in coders:
        tables.warn_of_spellings(coder.known, file.location)
    codes = np.concatenate(down.codes), np.concatenate(across.codes)
    return Cells(*codes, np.concatenate(values), list(down.known), list(across.known), notes)


def _stand_out(cells: Sequence[str], values: list[float]) -> bool:
    """Whether these are different whole numbers, of which some lie far from all the values."""
    if not (values and are_whole(cells) and len(set(cells)) == len(cells)):
        return False
    low, high = min(values), max(values)
    return any(abs(2 * int(cell) - low - high) > 3 * (high - low) for cell in cells)


def _has_wide_header(table: Records, values: list[float], words: bool) -> bool:
    """For a first line of numbers, which may name the columns."""
    corner, *others = table.top
    if not are_whole(others) or len(set(others)) < len(others):
        return False
    counting = others == [str(j) for j in range(1, table.width)]
    known = (not corner and words) or _ROW.fullmatch(corner)
    if known or (counting and corner == "0") or _stand_out(others, values):
        return True
    if corner and not counting and not any(cell.count(".") for row in table.sample for cell in row):
        return False
    raise InputError(
        f"line {table.first.number} of {table.file.location}, {quote(table.first.text)}, may be data or "
        "the names of the columns; pass --header or --no-header"
    )


def _wide(table: Records, header: bool, reading: Reading) -> Cells:
    where, top, firsts = table.file.location, table.top, [row[0] for row in table.sample]
    seen = [
        to_float(cell)
        for row in table.sample
        for cell in row[1:]
        if is_number(cell) and not is_missing(cell)
    ]
    words = any(not (is_number(cell) or is_missing(cell)) for cell in firsts)
    if reading.header is None and all(map(is_number, top[1:])):
        header = _has_wide_header(table, seen, words)
    named = header and (not top[0] or _ROW.fullmatch(top[0]) or top[0].lower() == "id")
    labelled = bool(words or named or _stand_out(firsts, seen))
    if reading.index_column is not None:
        labelled = reading.index_column is not False
        if labelled and names.Finder(top if header else None, table.width, where).one(
            reading.index_column
        ):
            raise InputError("the names of the rows of a wide table must be in its first column")
    row_names: list[str] = []
    down, across, values = [], [], []
    for lines, rows in table.batches(header, blanks=not labelled):
        cells = np.array([row[labelled : table.width] for row in rows])
        i, j = np.nonzero(~np.isin(cells, [cell for cell in np.unique(cells) if is_missing(cell)]))
        values.append(
            _values(table, [lines[at].number for at in i], Coded.of(cells[i, j].tolist()))
        )
        down.append(i + len(row_names))
        across.append(j)
        counted = map(str, range(len(row_names), len(row_names) + len(rows)))
        row_names += _identifiers(table, lines, [row[0] for row in rows]) if labelled else counted
    columns = top[labelled:] if header else list(map(str, range(table.width - labelled)))
    if len(set(row_names)) < len(row_names) or len(set(columns)) < len(columns) or not values:
        raise InputError(
            f"{where} is no wide table, whose rows and columns have a name each; {_HOW}"
        )
    notes = *table.notes(header), "a wide table", *["row names from its first column"] * labelled
    return Cells(*map(np.concatenate, (down, across, values)), row_names, columns, notes)  # type: ignore[call-arg,arg-type]


def pairs(
    file: TextFile, reading: Reading, given: Sequence[str] | None
) -> tuple[list[str], list[str], tuple[str, ...]]:
    """The identifiers of cells to predict: in the columns so named, or else in the first two."""
    table = Records(file)
    if table.width < 2:
        raise InputError(f"{file.location} must have two columns, which name a row and a column")
    header = _has_header(table, reading)
    places = (header and _by_name(table.top, 2)) or [0, 1]
    if given is not None:
        finder = names.Finder(table.top if header else None, table.width, file.location)
        if len(places := [finder.one(own) for own in given[:2]]) != 2:
            raise InputError("--cells takes two columns here: ROW,COLUMN")
    found: tuple[list[str], list[str]] = [], []
    for lines, rows in table.batches(header):
        for own, j in zip(found, places, strict=True):
            own += _identifiers(table, lines, [row[j] for row in rows])
    return *found, tuple(table.notes(header))


def is_bare(file: TextFile, reading: Reading) -> bool:
    """Whether it is three columns of numbers, perhaps after an index, whose names say no more."""
    try:
        layout = detect(file, None, reading)
    except InputError:
        return False
    first = layout.header[0] if layout.header else ""
    if layout.label is not None and (
        layout.worded or _ROW.fullmatch(first) or _COLUMN.fullmatch(first)
    ):
        return False
    named = _by_name(layout.header, 3)
    return layout.columns == 3 and (named is None or named[2] == layout.width - 1)
