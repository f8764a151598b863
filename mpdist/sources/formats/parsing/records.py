"""Tables whose cells may all be words, such as labels and ratings."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mpdist.errors import InputError
from mpdist.sources.formats.parsing.cells import is_number, quote, split
from mpdist.sources.formats.parsing.lines import Line, TextFile, skipped_note
from mpdist.sources.formats.parsing.words import Coded, bare_columns

#: In order of preference, since a comma may also stand in a number or a name.
_SEPARATORS = "\t", "::", ";", "|", ","
#: Each distinct cell of so many bytes is looked at once.
_CHUNK_BYTES = 8 << 20


class Batch(NamedTuple):
    lines: list[Line]
    rows: list[list[str]]


class Records:
    """Lines of equally many cells. `first` is the first that may be a header, below any titles."""

    def __init__(self, file: TextFile, *, spaced: bool = True) -> None:
        """Unless cells may be `spaced`, a line without a separator is one cell."""
        self.file, lines = file, file.head()
        if not lines:
            raise InputError(f"{file.location} is empty")
        texts = [re.sub(r'"[^"]*"', "0", line.text) for line in lines[len(lines) // 2 :]]
        self.separator = file.separator or next(
            (s for s in _SEPARATORS if all(s in text for text in texts)), None
        )
        self._spaced = spaced
        self._skipped: list[int] = []
        rows = [self._cells(line) for line in lines]
        self.width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
        # Trailing separators make columns that are empty throughout.
        while self.width > 1 and not any(any(row[self.width - 1 :]) for row in rows):
            self.width -= 1
        # A title is one cell, and no number.
        filled = [sum(map(bool, row)) + (len(row) > 1 and any(map(is_number, row))) for row in rows]
        start = next(
            (at for at, count in enumerate(filled) if count > 1 or self.width == 1),
            len(rows) - 1,
        )
        # R gives the column of row names no name.
        if start and self.separator is None and lines[start - 1].text.startswith('"'):
            start -= 1
        while start + 1 < len(rows) and not self.width - 1 <= len(rows[start]) <= self.width + 1:
            start += 1
        self.first, top = lines[start], rows[start]
        self.top = ([""] * (len(top) == self.width - 1) + top)[: self.width]
        #: The rows after the first, of those at the start of the file.
        self.sample = [row[: self.width] for row in rows[start + 1 :] if len(row) >= self.width]

    def _cells(self, line: Line) -> list[str]:
        text, separator = line.text, self.separator
        if separator is None:
            return split(text, None) if self._spaced else [text.strip().strip('"').strip()]
        if '"' not in text or len(separator) > 1:
            return [cell.strip() for cell in text.split(separator)]
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = text.split(separator)
        return [cell.strip() for cell in cells]

    def batches(self, header: bool, *, blanks: bool = False) -> Iterator[Batch]:
        """With `blanks`, a line of separators alone is a row."""
        for batch in self.file.batches():
            if (found := self._checked(batch.lines, batch.aside, header, blanks)).lines:
                yield found

    def _checked(self, lines: list[Line], aside: list[Line], header: bool, blanks: bool) -> Batch:
        empty = {line for line in aside if blanks and self._cells(line) == [""] * self.width}
        self._skipped += [line.number for line in aside if line not in empty]
        lines = sorted([*lines, *empty]) if empty else lines
        lines = [line for line in lines if line.number >= self.first.number + header]
        rows = [self._cells(line) for line in lines]
        for line, row in zip(lines, rows, strict=True):
            if len(row) != self.width and (len(row) < self.width or any(row[self.width :])):
                raise InputError(
                    f"line {line.number} of {self.file.location} has {len(row)} cells where "
                    f"{self.width} are expected: {quote(line.text)}; complete the line, or put # "
                    "before it if it is not data"
                )
        return Batch(lines, rows)

    def columns(
        self, header: bool, places: list[int]
    ) -> Iterator[tuple[Sequence[int], list[Coded]]]:
        """In batches: the numbers of some lines, and these columns of theirs."""
        number, separator = 1, self.separator or " "
        for data in self.file.chunks(_CHUNK_BYTES):
            below = number > self.first.number
            if below and (found := bare_columns(data, separator, self.width, places)):
                yield range(number, number := number + len(found[0].codes)), found
                continue
            lines, aside, number = self.file.split(data, number)
            lines, rows = self._checked(lines, aside, header, False)
            if lines:
                found = [Coded.of([row[j] for row in rows]) for j in places]
                yield [line.number for line in lines], found

    def notes(self, header: bool) -> list[str]:
        said = f"header in line {self.first.number}" if header else "no header"
        later = not header and self.first.number > 1
        notes = [*self.file.notes, said, *[f"from line {self.first.number} on"] * later]
        return notes + skipped_note(self._skipped[:5], len(self._skipped))
