"""Tables of numbers in text: CSV, TSV, or separated by white space."""

from bisect import bisect
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, StoreError
from mpdist.sources import names
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.chunked import ChunkedSource, chunk_costs
from mpdist.sources.formats import advised_flags, loading, saved_index, tables
from mpdist.sources.formats.parsing import faults, layout_clues
from mpdist.sources.formats.parsing.cells import BadEntryError, TableLayout, quote, split
from mpdist.sources.formats.parsing.detection import detect, first_line_has_names
from mpdist.sources.formats.parsing.lines import Batch, Extent, Line, TextFile, skipped_note
from mpdist.sources.formats.tables import Roles, Table
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.reading import Reading
from mpdist.sources.source import Source
from mpdist.storage.location import Location


class TextSource(ChunkedSource):
    """Parses the batches of lines that hold the rows wanted, each time."""

    def __init__(
        self, file: TextFile, layout: TableLayout, extents: list[Extent], counts: list[int]
    ) -> None:
        self._file, self._layout = file, layout
        self._extents, self._starts = np.array(extents), np.cumsum([0, *counts])
        self.shape, self.dtype = (sum(counts), layout.columns), np.dtype(np.float64)
        chunks = max(counts), layout.columns
        self.costs = chunk_costs(self.shape, self.dtype, chunks, file.location)
        if file.is_packed:  # It can only be unpacked in order.
            self.costs = replace(self.costs, read_ahead=0)
        self.identity = SourceIdentity("text file", file.location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self.shape[0]))
        out = np.empty((len(rows), len(np.arange(self.shape[1])[columns])))
        for batch in np.unique(np.searchsorted(self._starts, rows, side="right") - 1):
            start, stop = self._starts[batch : batch + 2]
            lines = self._layout.body(self._file.batch(Extent(*self._extents[batch].tolist())))
            if len(lines) != stop - start:
                raise StoreError(
                    f"{self._file.location} has changed since it was opened; open it again"
                )
            picked = slice(*np.searchsorted(rows, [start, stop]))
            wanted = [lines[i] for i in rows[picked] - start]
            out[picked] = _parsed(self._file, self._layout, wanted)[:, columns]
        return out


def _parsed(file: TextFile, layout: TableLayout, lines: list[Line]) -> Array:
    try:
        return layout.parse(lines)
    except BadEntryError:
        raise faults.refusal(file, layout, lines) from None


def header(file: TextFile, reading: Reading) -> list[str] | None:
    """With the name of any index column. One without a name is left out.

    A line like `400,410,y` counts too, as it is a header once the user names `y`.
    """
    # Taking the first column for data leaves nothing in doubt, but fails if it has no name.
    for index in (False, None) if reading.index_column is None else (reading.index_column,):
        layout = detect(file, None, own := reading._replace(index_column=index))
        if reading.header is None and not layout.header and first_line_has_names(file, layout):
            layout = detect(file, None, own._replace(header=True))
        if cells := layout.header:
            return list(cells[not cells[0] :])
    return None


def is_header_of(other: TextFile, line: Line, reading: Reading) -> bool:
    """Whether a line has the names in the header of another file."""
    layout = detect(other, None, reading)
    cells = split(line.text, layout.separator)
    return bool(layout.header) and {*cells, ""} == {*layout.header, ""}


def _column(file: TextFile, layout: TableLayout, place: int) -> Iterator[str]:
    """Reads no further than its cells are asked for."""
    with closing(file.batches()) as batches:
        for batch in batches:
            yield from layout.cells_at(layout.body(batch), [place])[place]


def _layout(file: TextFile, reading: Reading) -> tuple[TableLayout, Roles]:
    reading.refuse(file.location, "libsvm_base", "libsvm_width")
    layout = detect(file, None, reading)
    roles = Roles.of(layout.header, layout.width, reading, file.location)
    if layout.label is not None and reading.index_column is None:
        roles = roles._replace(label=layout.label)
    roles = roles.without_leftovers(layout.header, partial(_column, file, layout), reading)
    roles.kept(layout.width, file.location)
    return replace(layout, label=roles.label, apart=roles.taken - {roles.label}), roles


def table(file: TextFile, reading: Reading, memory: int) -> Table:
    layout, roles = _layout(file, reading)
    cells: dict[int, list[str]] = {
        j: [] for j in [*roles.apart.values(), roles.label] if j is not None
    }
    numbers = LineNumbers(file.location)
    extents, counts, parts, size, skipped = [], [], [], 0, Skipped(layout)
    for batch in file.batches():
        skipped.add(batch, body := layout.body(batch))
        if body:
            extents.append(batch.extent)
            counts.append(len(body))
            numbers.add(body)
            for place, own in layout.cells_at(body, list(cells)).items():
                cells[place] += own
            size += 8 * len(body) * layout.columns
            if loading.fits(size, memory):
                parts.append(_parsed(file, layout, body))
            else:
                parts.clear()
    if reading.header is None and not layout.header:
        _refuse_cells(file, layout, sum(counts))
    source: Source = (
        ArraySource(np.concatenate(parts)) if parts else TextSource(file, layout, extents, counts)
    )
    rows = None if roles.label is None else cells[roles.label]
    skipped.warn()
    _warn_of_contents(source, layout, rows, reading)
    notes = *file.notes, *layout.notes, *roles.notes(layout.header), *skipped.notes
    known = names.Names(read_columns=lambda: layout.column_names).with_rows(
        rows, roles.label_name(layout.header)
    )
    source.identity = replace(source.identity, names=known, notes=notes, place_of_row=numbers.place)
    return Table(source, lambda name: layout.typed(name, cells[roles.apart[name]], numbers.place))


class LineNumbers:
    """Those of the rows. Only the rows that do not follow the line before them take any room."""

    def __init__(self, location: Location) -> None:
        self._location, self._count = location, 0
        self._rows: list[int] = []
        self._offsets: list[int] = []

    def add(self, lines: list[Line]) -> None:
        unbroken = lines[-1].number - lines[0].number == len(lines) - 1
        for row, line in enumerate(lines[:1] if unbroken else lines, self._count):
            if self._offsets[-1:] != [line.number - row]:
                self._rows.append(row)
                self._offsets.append(line.number - row)
        self._count += len(lines)

    def place(self, row: int) -> str:
        return f"line {row + self._offsets[bisect(self._rows, row) - 1]} of {self._location}"


def _refuse_cells(file: TextFile, layout: TableLayout, count: int) -> None:
    if layout.width != 3 or layout.separator or (count < 4 and file.location.suffix != ".mtx"):
        return
    if layout_clues.lists_cells([split(line.text, None) for line in file.head()], count):
        remedy = advised_flags.either(
            "--header", "pass --no-header (header=False)", "give it a header"
        )
        raise InputError(
            f"{file.location} looks like Matrix Market without its banner; put '%%MatrixMarket matrix "
            f"coordinate real general' first, or {remedy} if it is a dense table"
        )


def _warn_of_contents(
    source: Source, layout: TableLayout, rows: list[str] | None, reading: Reading
) -> None:
    where, loaded = layout.location, isinstance(source, ArraySource)
    remedy = "but is read as a sample; put # before its line if it is none"
    if total := next(filter(layout_clues.is_total, [*rows[:1], *rows[-3:]] if rows else ()), None):
        tables.warn(f"the row {quote(total)} of {where} looks like a summary, {remedy}")
    elif loaded and layout.header and layout_clues.sums_the_others(source.read(source.whole)):
        tables.warn(f"the last row of {where} is the sum of the others, {remedy}")
    if reading.index_column is None:
        if not (layout.header and saved_index.OWN_INDEX.fullmatch(layout.header[0])):
            tables.warn_of_categories(rows, where)
        start = source.whole._replace(rows=source.whole.rows[:100])
        tables.warn_of_identifiers(layout.column_names, lambda j: source.read(start)[:, j], where)


class Skipped:
    """The lines with something on them that are neither data nor the header."""

    def __init__(self, layout: TableLayout) -> None:
        self._layout = layout
        self._count, self._last = 0, 0
        self._numbers: list[int] = []
        self._suspects: list[Line] = []

    def add(self, batch: Batch, body: list[Line]) -> None:
        layout, self._last = self._layout, body[-1].number if body else self._last
        if not batch.aside and len(body) == len(batch.lines):
            return
        used = {layout.header_line, *(line.number for line in body)}
        own = sorted(line for line in batch.lines + batch.aside if line.number not in used)
        self._count += len(own)
        self._numbers = (self._numbers + [line.number for line in own])[:5]
        self._suspects += [line for line in own if layout.may_be_row(line)][
            : 1000 - len(self._suspects)
        ]

    @property
    def notes(self) -> list[str]:
        return skipped_note(self._numbers, self._count)

    def warn(self) -> None:
        # Spreadsheets leave empty rows at the end.
        lines = [own for own in self._suspects if own.number < self._last or "#" in own.text[:1]]
        if lines:
            more = f", with {len(lines) - 1} more like it" if len(lines) > 1 else ""
            tables.warn(
                f"line {lines[0].number} of {self._layout.location}, {quote(lines[0].text)}, is "
                f"skipped{more}; if it is a sample, fill it in or put its name in quotes, and "
                "otherwise delete it"
            )
