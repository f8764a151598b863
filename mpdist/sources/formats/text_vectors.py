"""Vectors in text: numbers or words, perhaps beside the names of their rows."""

from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats import choice, tables
from mpdist.sources.formats.parsing import layout_clues
from mpdist.sources.formats.parsing.cells import TableLayout, is_missing, is_number, quote, split
from mpdist.sources.formats.parsing.detection import VectorSize, detect
from mpdist.sources.formats.parsing.lines import Line, TextFile
from mpdist.sources.formats.parsing.records import Records
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.formats.text import LineNumbers, Skipped
from mpdist.sources.reading import Reading


class Entries(NamedTuple):
    values: Array
    names: list[str] | None = None
    #: What was decided in reading them.
    notes: tuple[str, ...] = ()


class _Found(NamedTuple):
    column: RowColumn
    names: list[str] | None
    notes: tuple[str, ...]


def entries(file: TextFile, length: int | None, words: bool) -> Entries:
    """TRUE and FALSE are 1 and 0, unless the entries may be `words`. None may be missing."""
    found = _read(file, length, words, gaps=False)
    return Entries(found.column.values, found.names, found.notes)


def column(file: TextFile, length: int, words: bool) -> _Found:
    """As `entries`, but in a column some may be missing."""
    return _read(file, length, words, gaps=True)


def _read(file: TextFile, length: int | None, words: bool, gaps: bool) -> _Found:
    count = sum(len(batch.lines) for batch in file.batches())
    try:
        found = _numbers(file, VectorSize(count, length), gaps)
    except InputError:
        if not count or (other := _words(file, length, words, gaps)) is None:
            raise
        return other
    if words and length is not None and len(found.column.values) < length:
        return _words(file, length, words, gaps) or found  # Words were taken for titles.
    return found


def _with_gaps(layout: TableLayout, lines: list[Line]) -> Array:
    """The one column, with NaN for what is missing."""
    with suppress(InputError):
        return layout.parse(lines)
    present = [not is_missing(layout.cells(line)[-1]) for line in lines]
    values = np.full((len(lines), 1), np.nan)
    values[present] = layout.parse(list(compress(lines, present)))
    return values


def _numbers(file: TextFile, size: VectorSize, gaps: bool) -> _Found:
    layout, count = detect(file, size, Reading()), size.lines
    parts, names, skipped, numbers = [], [], Skipped(layout), LineNumbers(file.location)
    gaps = gaps and layout.columns == 1
    for batch in file.batches():
        skipped.add(batch, body := layout.body(batch))
        count += len(body) - len(batch.lines)
        if body:
            numbers.add(body)
            parts.append(_with_gaps(layout, body) if gaps else layout.parse(body))
            names += layout.cells_at(body, [0])[0] if layout.label == 0 else []
            choice.require_vector(file.location, (count, layout.columns))
    skipped.warn()
    values, notes = np.concatenate(parts).ravel(), (*file.notes, *layout.notes, *skipped.notes)
    if layout.columns > 1:
        return _Found(RowColumn.of_array("", values, file.location), layout.column_names, notes)
    if total := next(filter(layout_clues.is_total, [*names[:1], *names[-3:]]), None):
        tables.warn(
            f"the row {quote(total)} of {file.location} looks like a summary, but is read as data"
        )
    name = (layout.column_names or [""])[0]
    return _Found(
        RowColumn(name, values, np.isnan(values) & gaps, numbers.place), names or None, notes
    )


def _words(file: TextFile, length: int | None, words: bool, gaps: bool) -> _Found | None:
    """None if the file holds numbers after all, or words that are not wanted."""
    table = Records(file)
    # Words with spaces in them look like columns, but are ragged, or their first repeats itself.
    if table.separator is None and len(head := file.head()) > 1:
        cut = [split(line.text, None) for line in head[1:]]
        if {len(row) for row in cut} != {2} or len({row[0] for row in cut}) < len(cut):
            table = Records(file, spaced=False)
    if table.sample and table.width > 2:
        return None
    batches = list(table.batches(header=True))
    lines = [table.first, *(line for batch in batches for line in batch.lines)]
    rows = [table.top, *(row for batch in batches for row in batch.rows)]
    if len(rows) == 1:
        lines, rows = lines * table.width, [[cell] for cell in table.top]
    cells = [row[min(table.width, len(row)) - 1] for row in rows]
    # The header is a word that does not come again. Titles above it are, too.
    start, later = 0, set(cells[len(cells) // 2 :])
    if length is None or len(rows[0]) > 1 or len(cells) < length:
        start = int(len(cells) != length and cells[0] not in cells[1:])
    elif later.isdisjoint(cells[: len(cells) - length]) and len(cells) - length <= 3:
        start = len(cells) - length
    if all(is_number(cell) or is_missing(cell) for cell in cells[max(start, 1) :]):
        return None
    missing, body = np.array([*map(is_missing, cells[start:])]), lines[start:]
    worded = RowColumn(
        cells[start - 1] if start else "",
        np.array(cells[start:]),
        missing,
        lambda row: f"line {body[row].number} of {file.location}",
    )
    if (found := worded if words else worded.as_numbers()) is None:
        return None
    if missing.any() and not gaps:
        line = body[missing.argmax()]
        raise InputError(
            f"the entry in line {line.number} of {file.location}, {quote(line.text)}, is missing; "
            "fill it in"
        )
    names = [row[0] for row in rows[start:]] if len(rows[0]) > 1 else None
    if names and 2 * len(set(names)) <= len(names):
        raise InputError(
            f"{file.location} has two columns, but the first does not name the rows; keep one"
        )
    tables.warn_of_spellings(worded.values[~missing].tolist() if words else (), file.location)
    header = f"header in line {lines[start - 1].number}" if start else "no header"
    return _Found(found, names, (*file.notes, header))
