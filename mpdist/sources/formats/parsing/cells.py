"""From lines of text to numbers."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.bad_entries import in_full
from mpdist.sources.formats import tables
from mpdist.sources.formats.parsing.lines import Batch, Line
from mpdist.sources.formats.row_column import RowColumn
from mpdist.storage.location import Location

#: With either decimal mark, and with Fortran's exponent too.
_NUMBER = re.compile(
    r"[-+−]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+−]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII
)
#: What people and programs write for a value that they do not have.
MISSING = re.compile(r"na|n/a|n\.a\.|null|missing|<na>|#.+|[-?.]+", re.IGNORECASE)
#: The cells of a column of booleans, in lower case.
BOOLEANS = {"true": 1.0, "false": 0.0}
_PLAIN = str.maketrans("−,dD", "-.ee")
_DIGITS = re.compile(r"[-+.0-9eE]*")
_SPACED = re.compile(r'"[^"]*"(?!\S)|\S+')


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return not cell or MISSING.fullmatch(cell) is not None or cell.lower() == "nan"


def to_float(cell: str) -> float:
    return float(cell.translate(_PLAIN))


def _boolean(cell: str) -> float:
    return BOOLEANS[word] if (word := cell.strip().lower()) in BOOLEANS else int(word)


def separators_in(text: str, separator: str) -> int:
    """Those outside quotes."""
    return (re.sub(r'"[^"]*"', "", text) if '"' in text else text).count(separator)


def split(text: str, separator: str | None) -> list[str]:
    """The cells, without quotes, padding or trailing separators. `None` separates by white space."""
    text = _trimmed(text, separator)
    if '"' not in text:
        cells = text.split(separator)
    elif separator is None:
        cells = [cell.strip('"') for cell in _SPACED.findall(text)]
    else:
        try:
            cells = next(
                csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True)
            )
        except csv.Error:
            cells = [re.sub(r'^\s*"(.*)"\s*$', r"\1", cell) for cell in text.split(separator)]
    return [cell.strip() for cell in cells]


def _trimmed(text: str, separator: str | None) -> str:
    return text.rstrip(f" \t\x1a{separator or ''}")


def quote(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")


class BadEntryError(InputError):
    """Some cells of a table are not numbers. `faults.refusal` can look for more of them."""


@dataclass(frozen=True)
class TableLayout:
    """How the numbers of a table are written."""

    location: Location
    separator: str | None
    #: The cells in a line, the label included.
    width: int
    #: The number of the first line of data.
    first: int
    #: The cell that holds a name or an index, if one does.
    label: int | None = None
    decimal_comma: bool = False
    #: The name of each cell, if there is a header.
    header: tuple[str, ...] = ()
    #: The cells that are not part of the matrix, other than the label.
    apart: frozenset[int] = frozenset()

    header_line: int | None = None
    #: Whether the first cells are words.
    worded: bool = False
    #: The cells that hold True and False.
    booleans: frozenset[int] = frozenset()
    #: Whether --header, --index-column and --drop apply to the file, so that messages may name them.
    has_flags: bool = False

    @cached_property
    def kept(self) -> list[int]:
        return [j for j in range(self.width) if j != self.label and j not in self.apart]

    @property
    def columns(self) -> int:
        return len(self.kept)

    @property
    def column_names(self) -> list[str] | None:
        return tables.column_names(self.header, self.kept, self.label)

    @property
    def notes(self) -> list[str]:
        return [f"header in line {self.header_line}" if self.header_line else "no header"]

    def _parsed(self, cells: Sequence[str]) -> list[str]:
        return [cells[j] for j in self.kept]

    def cells_at(self, lines: list[Line], places: list[int]) -> dict[int, list[str]]:
        """Those of each line, by their place in it."""
        if places in ([], [0]):
            return {place: [self._label(line.text) for line in lines] for place in places}
        rows = [
            cells
            if self._is_bare(line.text) and (cells := line.text.split(self.separator))
            else self.cells(line)
            for line in lines
        ]
        return {place: [cells[place].strip() for cells in rows] for place in places}

    def _is_bare(self, text: str) -> bool:
        """Whether it has its cells without quotes, and nothing else."""
        return bool(
            self.separator and text.count(self.separator) == self.width - 1 and '"' not in text
        )

    def _label(self, text: str) -> str:
        cells = split(text, self.separator) if '"' in text else text.split(self.separator, 1)
        return cells[0].strip() if cells else ""

    def typed(self, name: str, cells: list[str], place: Callable[[int], str]) -> RowColumn:
        """A column of these cells: as numbers if all that are not missing are, and else as words."""
        if not self.decimal_comma and _DIGITS.fullmatch("".join(cells)):
            with suppress(ValueError):
                return RowColumn(name, np.array(cells, float), np.zeros(len(cells), bool), place)
        gaps = {cell for cell in {*cells} if is_missing(cell)}
        missing = np.array([cell in gaps for cell in cells]) if gaps else np.zeros(len(cells), bool)
        present = [cell for cell in cells if cell not in gaps] if gaps else cells
        if not all(map(is_number, present)):
            return RowColumn(name, np.array(cells), missing, place)
        values = np.zeros(len(cells))
        values[~missing] = self._numbers(name, present)
        return RowColumn(name, values, missing, place)

    def _numbers(self, name: str, cells: list[str]) -> Array:
        commas = [cell for cell in cells if "," in cell]
        certain = self.decimal_comma or self.separator == ";"
        if commas and (not certain or any("." in cell for cell in cells)):
            raise InputError(
                f"the comma of {quote(commas[0])} under {quote(name)} in {self.location} may mark "
                "decimals or thousands; use one decimal mark throughout, and no thousands separators"
            )
        if self.decimal_comma and (point := next((cell for cell in cells if "." in cell), None)):
            raise InputError(
                f"{quote(point)} under {quote(name)} in {self.location} has a point, but the file's "
                "decimal mark is ','; use one mark throughout, and no thousands separators"
            )
        return np.array([*map(to_float, cells)])

    def body(self, batch: Batch) -> list[Line]:
        lines, named = batch.lines, [line for line in batch.aside if self._is_named_row(line)]
        for line in lines:
            if "\n" in line.text and line.number >= self.first:
                self._refuse_stray_quotes(line)
        return [
            line
            for line in (sorted(lines + named) if named else lines)
            if line.number >= self.first
        ]

    def _refuse_stray_quotes(self, line: Line) -> None:
        """Two quotes that were not meant as such would make one row of all the lines between them."""
        texts = line.text.replace('"', "'").split("\n")
        if all(self._has_numbers(Line(0, text)) for text in texts):
            raise InputError(
                f"lines {line.number} to {line.number + len(texts) - 1} of {self.location} each look "
                "like a row, but a quoted cell runs from the first to the last; delete its quotes"
            )

    def _has_numbers(self, line: Line) -> bool:
        cells = split(line.text, self.separator)
        return len(cells) == self.width and all(
            is_number(cell) or cell.lower() in BOOLEANS for cell in self._parsed(cells)
        )

    def _is_named_row(self, line: Line) -> bool:
        """Whether what starts like a comment is a name, such as #2 or % fat."""
        named = self.label == 0 and self.separator and self._has_numbers(line)
        return bool(named and re.match(r"%|#\d+ *$", self._label(line.text)) and self.worded)

    def may_be_row(self, line: Line) -> bool:
        """Whether a line that is skipped among the data has a sample's empty cells, or its name."""
        if line.number < (self.header_line or self.first):
            return False
        if not line.text.strip(" \t,;|"):
            return self.separator is not None and line.text.count(self.separator) >= max(
                1, self.width - 1
            )
        is_named = self.worded or re.match(r"#\d", line.text) is not None
        return self.label == 0 and is_named and self._has_numbers(line)

    def parse(self, lines: list[Line]) -> Array:
        """One row for each line."""
        with suppress(ValueError):
            return self.parse_plain(lines)
        return np.array([self._parse_line(line) for line in lines]).reshape(-1, self.columns)

    def parse_plain(self, lines: list[Line]) -> Array:
        """The fast way, which raises `ValueError` at anything unusual."""
        texts, picked = [_trimmed(line.text, self.separator) for line in lines], None
        if (self.apart or self.label) and not self.decimal_comma and all(map(self._is_bare, texts)):
            picked = self.kept
        elif self.apart or self.label:
            rows = (self._parsed(self.cells(line)) for line in lines)
            texts = [(self.separator or " ").join(cells) for cells in rows]
        elif self.label == 0:
            between = re.escape(self.separator) if self.separator else r"\s"
            indent = "" if self.separator else r"\s*+"
            label = re.compile(rf'{indent}(?:"[^"]*"|[^"{between}]*){between}')
            texts = [text[found.end() :] if (found := label.match(text)) else "" for text in texts]
        if self.decimal_comma:
            if self.separator == "," or any("." in text for text in texts):
                raise ValueError
            texts = [text.replace(",", ".") for text in texts]
        if not texts or not all(map(str.strip, texts)):
            raise ValueError
        places = enumerate(self.kept) if self.booleans else ()
        converters: dict[int | str, Callable[[str], float]] = {
            j if picked else at: _boolean for at, j in places if j in self.booleans
        }
        values = np.loadtxt(
            texts,
            delimiter=self.separator,
            comments=None,
            usecols=picked,
            converters=converters or None,
            ndmin=2,
        )
        if values.shape != (len(lines), self.columns):
            raise ValueError
        return values

    def cells(self, line: Line) -> list[str]:
        """All `width` of them."""
        cells = split(line.text, self.separator)
        # An empty cell at the end looks like a trailing separator.
        if self.separator and len(cells) < self.width:
            present = min(self.width, separators_in(line.text, self.separator) + 1)
            cells += [""] * (present - len(cells))
        if len(cells) != self.width:
            raise InputError(
                f"line {line.number} of {self.location} has {len(cells)} cells where {self.width} are "
                f"expected: {quote(line.text)}; complete the line, or put # before it if it is not data"
            )
        return cells

    def value(self, place: int, cell: str) -> float | None:
        """None if the cell is no number, as this column writes them."""
        if place in self.booleans and cell.lower() in BOOLEANS:
            return BOOLEANS[cell.lower()]
        other_mark = "." if self.decimal_comma else ","
        return to_float(cell) if is_number(cell) and other_mark not in cell else None

    def _parse_line(self, line: Line) -> Array:
        cells = self.cells(line)
        values = [self.value(place, cells[place]) for place in self.kept]
        if None in values:
            pairs = zip(self.kept, values, strict=True)
            raise self.refusal({j: (line.number, cells[j]) for j, own in pairs if own is None})
        return np.array(values)

    def refusal(self, bad: Mapping[int, tuple[int, str]], remark: str = "") -> BadEntryError:
        """`bad` has a line's number and a cell for each column that is to be named."""
        said: list[str] = []
        remedies, words = [], []
        for place, (number, cell) in sorted(bad.items(), key=lambda own: (own[1][0], own[0])):
            name = repr(self.header[place]) if self.header and self.header[place] else place + 1
            where = f"line {number}" + f" of {self.location}" * (not said)
            what = quote(cell) + ", not a number" * (len(bad) == 1 and not is_number(cell))
            said.append(f"column {name} in {where} is {what if cell else 'empty'}")
            if is_missing(cell):
                remedy = "fill in what is missing"
            elif self.value(place, cell) is not None:
                remedy = "every entry must be finite"
            elif is_number(cell):
                remedy = (
                    f"the file's decimal mark is {',' if self.decimal_comma else '.'!r}, so use it "
                    "throughout, and no thousands separators"
                )
            else:
                words.append(place)
                remedy = (
                    "write numbers without units or thousands separators, or put # before a line "
                    "that is not data"
                )
            remedies.append(remedy)
        count = f"{len(bad)} columns each have an entry that is not a number: " * (len(bad) > 1)
        return BadEntryError(
            f"{count}{in_full(said)}{remark}; {'; '.join(dict.fromkeys(remedies))}"
            + self._advice(bad, words)
        )

    def _advice(self, bad: Mapping[int, tuple[int, str]], words: list[int]) -> str:
        """For the columns in `bad`, of which some hold `words`."""
        if not words:
            return ""
        if not self.has_flags:
            return ". If a column is not data, delete it"
        if not self.header_line and any(bad[place][0] == self.first for place in words):
            return ". If the line names the columns, pass --header (header=True)"
        flag = "--index-column or --drop" if len(words) == 1 else "--drop"
        columns = [
            repr(self.header[j]) if self.header and self.header[j] else str(j) for j in words
        ]
        others = f", and likewise {in_full(columns[1:])}" * (len(words) > 1)
        return f". If the column is not data, give {columns[0]} to {flag} (drop= in Python){others}"
