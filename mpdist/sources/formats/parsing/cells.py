"""From lines of text to numbers."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats.parsing.lines import Line
from mpdist.storage.location import Location

#: With either decimal mark, and with Fortran's exponent too.
_NUMBER = re.compile(
    r"[-+−]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+−]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII
)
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

    @property
    def columns(self) -> int:
        return self.width - self.labelled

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
        if self.labelled:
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

    def _parse_line(self, line: Line) -> Array:
        cells, where = split(line.text, self.separator), f"line {line.number} of {self.location}"
        if len(cells) != self.width:
            raise InputError(
                f"{where} has {len(cells)} cells where {self.width} are expected: "
                f"{quote(line.text)}; complete the line, or put # before it if it is not data"
            )
        mark, other = ",." if self.decimal_comma else ".,"
        for column, cell in enumerate(cells[self.labelled :], 1 + self.labelled):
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
        return np.array([float(cell.translate(_PLAIN)) for cell in cells[self.labelled :]])
