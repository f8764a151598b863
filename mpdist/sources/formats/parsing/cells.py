"""From lines of text to numbers."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats.parsing.lines import Line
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
    #: Whether each line starts with a name or an index.
    labelled: bool = False
    decimal_comma: bool = False
    #: The name of each cell, if there is a header.
    header: tuple[str, ...] = ()
    #: The cells that are not part of the matrix, other than the label.
    apart: frozenset[int] = frozenset()

    @property
    def unparsed(self) -> frozenset[int]:
        return self.apart | {0} if self.labelled else self.apart

    @property
    def columns(self) -> int:
        return self.width - len(self.unparsed)

    @property
    def column_names(self) -> list[str] | None:
        return unless_counting(self._parsed(self.header))

    def _parsed(self, cells: Sequence[str]) -> list[str]:
        kept = list(cells)
        for place in sorted(self.unparsed, reverse=True):
            del kept[place : place + 1]
        return kept

    def unparsed_cells(self, lines: list[Line]) -> dict[int, list[str]]:
        """Those of each line, by their place in it."""
        if not self.apart:
            return {0: [self._label(line.text) for line in lines]} if self.labelled else {}
        rows = list(map(self._cells, lines))
        return {place: [cells[place] for cells in rows] for place in self.unparsed}

    def _label(self, text: str) -> str:
        cells = split(text, self.separator) if '"' in text else text.split(self.separator, 1)
        return cells[0].strip() if cells else ""

    def typed(self, name: str, cells: list[str], numbers: Sequence[int]) -> Array:
        """A column from the lines of these numbers: as numbers if all are, and otherwise as words."""
        for cell in dict.fromkeys(cells):
            if not cell or MISSING.fullmatch(cell) or cell.lower() == "nan":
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
        return np.array([float(cell.translate(_PLAIN)) for cell in cells])

    def body(self, lines: list[Line]) -> list[Line]:
        return [line for line in lines if line.number >= self.first]

    def parse(self, lines: list[Line]) -> Array:
        """One row for each line."""
        with suppress(ValueError):
            return self._parse_plain(lines)
        return np.array([self._parse_line(line) for line in lines]).reshape(-1, self.columns)

    def _parse_plain(self, lines: list[Line]) -> Array:
        """The fast way, which raises `ValueError` at anything unusual."""
        texts = [_trimmed(line.text, self.separator) for line in lines]
        if self.apart:
            texts = [
                (self.separator or " ").join(self._parsed(self._cells(line))) for line in lines
            ]
        elif self.labelled:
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
        rows = np.loadtxt(texts, delimiter=self.separator, comments=None, ndmin=2)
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

    def _parse_line(self, line: Line) -> Array:
        cells, where = self._cells(line), f"line {line.number} of {self.location}"
        mark, other = ",." if self.decimal_comma else ".,"
        for place in sorted(set(range(self.width)) - self.unparsed):
            column, cell = place + 1, cells[place]
            if not cell:
                problem = "is empty; fill it in"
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
            raise InputError(f"column {column} in {where} {problem}")
        return np.array([float(cell.translate(_PLAIN)) for cell in self._parsed(cells)])
