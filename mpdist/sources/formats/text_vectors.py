"""Vectors in text: numbers or words, perhaps beside the names of their rows."""

from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats import choice, tables
from mpdist.sources.formats.parsing import doubts
from mpdist.sources.formats.parsing.cells import is_missing, is_number, quote, split
from mpdist.sources.formats.parsing.detection import VectorSize, detect
from mpdist.sources.formats.parsing.lines import TextFile
from mpdist.sources.formats.parsing.records import Records
from mpdist.sources.formats.text import Skipped
from mpdist.sources.reading import Reading


class Entries(NamedTuple):
    values: Array
    names: list[str] | None = None
    #: What was decided in reading them.
    notes: tuple[str, ...] = ()


def as_flags(words: Array) -> Array | None:
    """1 for TRUE and 0 for FALSE, if there is nothing else."""
    lower = np.char.lower(words)
    return np.asarray(lower == "true", float) if np.isin(lower, ["true", "false"]).all() else None


def entries(file: TextFile, length: int | None, words: bool) -> Entries:
    """TRUE and FALSE are 1 and 0, unless the entries may be `words`."""
    count = sum(len(batch.lines) for batch in file.batches())
    try:
        found = _numbers(file, VectorSize(count, length))
    except InputError:
        if not count or (other := _words(file, length, words)) is None:
            raise
        return other
    if words and length is not None and len(found.values) < length:  # Words were taken for titles.
        return _words(file, length, words) or found
    return found


def _numbers(file: TextFile, size: VectorSize) -> Entries:
    layout, count = detect(file, size, Reading()), size.lines
    parts, names, skipped = [], [], Skipped(layout)
    for batch in file.batches():
        skipped.add(batch, body := layout.body(batch))
        count += len(body) - len(batch.lines)
        if body:
            parts.append(layout.parse(body))
            names += layout.cells_at(body, [0])[0] if layout.label == 0 else []
            choice.require_vector(file.location, (count, layout.columns))
    skipped.warn()
    values, notes = np.concatenate(parts).ravel(), (*file.notes, *layout.notes, *skipped.notes)
    if layout.columns > 1:
        return Entries(values, layout.column_names, notes)
    if total := next(filter(doubts.is_total, [*names[:1], *names[-3:]]), None):
        tables.warn(
            f"the row {quote(total)} of {file.location} looks like a summary, but is read as data"
        )
    return Entries(values, names or None, notes)


def _words(file: TextFile, length: int | None, words: bool) -> Entries | None:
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
    values = np.array(cells[start:])
    if not words and (values := as_flags(values)) is None:  # type: ignore[assignment]
        return None
    for line, cell in zip(lines[start:], cells[start:], strict=True):
        if is_missing(cell):
            raise InputError(
                f"the entry in line {line.number} of {file.location}, {quote(line.text)}, is missing; "
                "fill it in"
            )
    names = [row[0] for row in rows[start:]] if len(rows[0]) > 1 else None
    if names and 2 * len(set(names)) <= len(names):
        raise InputError(
            f"{file.location} has two columns, but the first does not name the rows; keep one"
        )
    tables.warn_of_spellings(cells[start:] if words else (), file.location)
    header = f"header in line {lines[start - 1].number}" if start else "no header"
    return Entries(values, names, (*file.notes, header))
