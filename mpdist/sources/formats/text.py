"""Tables of numbers in text: CSV, TSV, or separated by white space."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, StoreError
from mpdist.sources import names
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.chunked import ChunkCosts, ChunkedSource
from mpdist.sources.formats import choice, loading
from mpdist.sources.formats.parsing.cells import TableLayout, quote
from mpdist.sources.formats.parsing.detection import VectorSize, detect
from mpdist.sources.formats.parsing.lines import Extent, Line, TextFile
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.storage.location import Location

#: The layout is judged by at least this many lines, and this many bytes.
_HEAD_LINES, _HEAD_BYTES = 6, 1 << 17


class TextSource(ChunkedSource):
    """Parses the batches of lines that hold the rows wanted, each time."""

    def __init__(
        self, file: TextFile, layout: TableLayout, extents: list[Extent], counts: list[int]
    ) -> None:
        self._file, self._layout = file, layout
        self._extents, self._starts = np.array(extents), np.cumsum([0, *counts])
        self.shape, self.dtype = (sum(counts), layout.columns), np.dtype(np.float64)
        chunks = max(counts), layout.columns
        self.costs = ChunkCosts.of(self.shape, self.dtype, chunks, file.location)
        self.identity = SourceIdentity("text file", file.location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self.shape[0]))
        out = np.empty((len(rows), len(np.arange(self.shape[1])[columns])))
        for batch in np.unique(np.searchsorted(self._starts, rows, side="right") - 1):
            start, stop = self._starts[batch : batch + 2]
            lines = self._layout.body(self._file.lines(Extent(*self._extents[batch].tolist())))
            if len(lines) != stop - start:
                raise StoreError(
                    f"{self._file.location} has changed since it was opened; open it again"
                )
            picked = slice(*np.searchsorted(rows, [start, stop]))
            out[picked] = self._layout.parse([lines[i] for i in rows[picked] - start])[:, columns]
        return out


def matrix(location: Location, array: str | None, memory: int) -> Source:
    return table(location, array, memory, ())[0]


def column_names(location: Location) -> list[str] | None:
    return _layout(TextFile(location), None).column_names


def table(
    location: Location, array: str | None, memory: int, apart: Sequence[str]
) -> tuple[Source, Callable[[str], Array]]:
    """The matrix without the columns of these names, and what gives one of those."""
    choice.unnamed(location, array, vector=False)
    file = TextFile(location)
    layout = _layout(file, None)
    places = {name: names.place(layout.header, name, location) for name in apart}
    layout = replace(layout, apart=frozenset(places.values()))
    if not layout.columns:
        raise InputError(f"{location} has no columns beside {', '.join(map(quote, apart))}")
    cells: dict[int, list[str]] = {place: [] for place in layout.unparsed}
    numbers: list[int] = []
    extents, counts, parts, size = [], [], [], 0
    for extent, lines in file.batches():
        if body := layout.body(lines):
            extents.append(extent)
            counts.append(len(body))
            numbers += [line.number for line in body] if apart else []
            for place, own in layout.unparsed_cells(body).items():
                cells[place] += own
            size += 8 * len(body) * layout.columns
            if loading.fits(size, memory):
                parts.append(layout.parse(body))
            else:
                parts.clear()
    source = (
        ArraySource(np.concatenate(parts)) if parts else TextSource(file, layout, extents, counts)
    )
    rows = cells[0] if layout.labelled and 0 not in layout.apart else None
    known = names.Names(lambda: names.unless_counting(rows), lambda: layout.column_names)
    source.identity = replace(source.identity, names=known)
    return source, lambda name: layout.typed(name, cells[places[name]], numbers)


def vector(location: Location, array: str | None, length: int | None) -> Array:
    choice.unnamed(location, array, vector=True)
    file = TextFile(location)
    count = sum(len(lines) for _, lines in file.batches())
    layout = _layout(file, VectorSize(count, length))
    parts = []
    for _, lines in file.batches():
        body = layout.body(lines)
        count -= len(lines) - len(body)
        if body:
            parts.append(layout.parse(body))
            choice.require_vector(location, (count, layout.columns))
    return np.concatenate(parts)


def _layout(file: TextFile, size: VectorSize | None) -> TableLayout:
    if file.start.startswith(b"# Created by Octave"):  # Its structure is all in comments.
        raise InputError(f"{file.location} is in Octave's text format; save it with -v7")
    head: list[Line] = []
    for extent, lines in file.batches():
        head += lines
        if len(head) >= _HEAD_LINES and extent.stop >= _HEAD_BYTES:
            break
    return detect(file.location, head, size)
