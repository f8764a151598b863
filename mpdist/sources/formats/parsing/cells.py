"""From lines of text to numbers."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats.parsing.lines import Batch, Line
from mpdist.sources.names import unless_counting
from mpdist.storage.location import Location

#: With either decimal mark, and with Fortran's exponent too.
_NUMBER = re.compile(
    r"[-+−]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+−]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII
)
#: What people and programs write for a value that they do not have.
MISSING = re.compile(r"na|n/a|n\.a\.|null|missing|<na>|#.+|[-?.]+", re.IGNORECASE)
_PLAIN = str.maketrans("−,dD", "-.ee")
_SPACED = re.compile(r'"[^"]*"(?!\S)|\S+')


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return not cell or MISSING.fullmatch(cell) is not None or cell.lower() == "nan"


def to_float(cell: str) -> float:
    return float(cell.translate(_PLAIN))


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

    @cached_property
    def _kept(self) -> list[int]:
        return [j for j in range(self.width) if j != self.label and j not in self.apart]

    @property
    def columns(self) -> int:
        return len(self._kept)

    @property
    def column_names(self) -> list[str] | None:
        return unless_counting(self._parsed(self.header)) if self.header else None

    @property
    def notes(self) -> list[str]:
        return [f"header in line {self.header_line}" if self.header_line else "no header"]

    def _parsed(self, cells: Sequence[str]) -> list[str]:
        return [cells[j] for j in self._kept]

    def cells_at(self, lines: list[Line], places: list[int]) -> dict[int, list[str]]:
        """Those of each line, by their place in it."""
        if places in ([], [0]):
            return {place: [self._label(line.text) for line in lines] for place in places}
        rows = [
            cells
            if self._is_bare(line.text) and (cells := line.text.split(self.separator))
            else self._cells(line)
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

    def typed(self, name: str, cells: list[str], numbers: Sequence[int]) -> Array:
        """A column from the lines of these numbers: as numbers if all are, and otherwise as words."""
        for cell in dict.fromkeys(cells):
            if is_missing(cell):
                raise InputError(
                    f"{quote(name)} is missing in line {numbers[cells.index(cell)]} of {self.location}; "
                    "fill it in, or put # before the line"
                )
        if not all(map(is_number, cells)):
            return np.array(cells)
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
        return [
            line
            for line in (sorted(lines + named) if named else lines)
            if line.number >= self.first
        ]

    def _has_numbers(self, line: Line) -> bool:
        cells = split(line.text, self.separator)
        return len(cells) == self.width and all(map(is_number, self._parsed(cells)))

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
        return self.label == 0 and self.worded and self._has_numbers(line)

    def parse(self, lines: list[Line]) -> Array:
        """One row for each line."""
        with suppress(ValueError):
            return self._parse_plain(lines)
        return np.array([self._parse_line(line) for line in lines]).reshape(-1, self.columns)

    def _parse_plain(self, lines: list[Line]) -> Array:
        """The fast way, which raises `ValueError` at anything unusual."""
        texts, picked = [_trimmed(line.text, self.separator) for line in lines], None
        if (self.apart or self.label) and not self.decimal_comma and all(map(self._is_bare, texts)):
            picked = self._kept
        elif self.apart or self.label:
            texts = [
                (self.separator or " ").join(self._parsed(self._cells(line))) for line in lines
            ]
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
        rows = np.loadtxt(texts, delimiter=self.separator, comments=None, usecols=picked, ndmin=2)
        if rows.shape != (len(lines), self.columns):
            raise ValueError
        return rows

    def _cells(self, line: Line) -> list[str]:
        cells = split(line.text, self.separator)
        # An empty cell at the end looks like a trailing separator.
        if self.separator and self.apart.issuperset(range(len(cells), self.width)):
            cells += [""] * min(
                self.width - len(cells), line.text.count(self.separator) + 1 - len(cells)
            )
        if len(cells) != self.width:
            raise InputError(
                f"line {line.number} of {self.location} has {len(cells)} cells where {self.width} are "
                f"expected: {quote(line.text)}; complete the line, or put # before it if it is not data"
            )
        return cells

    def _flag_for(self, line: Line, place: int, cell: str) -> str:
        if is_missing(cell) or is_number(cell):
            return ""
        if line.number == self.first and not self.header_line:
            return ". If the line names the columns, pass --header (header=True)"
        flag = "--index-column or --drop" if place == 0 else "--drop"
        column = quote(self.header[place]) if self.header else place
        return f". If the column is not data, give {column} to {flag}"

    def _parse_line(self, line: Line) -> Array:
        cells, where = self._cells(line), f"line {line.number} of {self.location}"
        mark, other = ",." if self.decimal_comma else ".,"
        for place in self._kept:
            column, cell = place + 1, cells[place]
            if not cell:
                problem = "is empty; fill it in"
            elif is_missing(cell) and not is_number(cell):
                problem = f"is {quote(cell)}, not a number; fill it in"
            elif not is_number(cell):
                problem = (
                    f"is {quote(cell)}, not a number; write it without units or thousands "
                    "separators, or put # before the line if it is not data"
                )
            elif other in cell:
                problem = (
                    f"is {quote(cell)}, but the file's decimal mark is {mark!r}; use one mark "
                    "throughout, and no thousands separators"
                )
            else:
                continue
            raise InputError(
                f"column {column} in {where} {problem}{self._flag_for(line, place, cell)}"
            )
        return np.array([*map(to_float, self._parsed(cells))])
