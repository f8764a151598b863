"""The libsvm format: on each line a label, and then index:value for the entries that are not 0."""

import math
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, StoreError
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.compressed import CompressedCosts, CompressedSource, band_edges
from mpdist.sources.costs import medium_of
from mpdist.sources.formats import loading
from mpdist.sources.formats.parsing.lines import Extent, Line, TextFile
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.names import Names
from mpdist.sources.reading import Reading
from mpdist.sources.source import Source
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.windows import ROWS, Axis
from mpdist.storage.location import Location

_QUERY = re.compile(r"\sqid:\d+")
_SAMPLE = re.compile(r"\s*[-+−\d.]\S*\s+(qid:\d+\s+)?\d+:[-+−\d.eE]+(\s|#|$)")
_PLAIN = re.compile(r"(?: *+[-+.eE0-9]++(?:[ \t]++[0-9]{1,12}+:[-+.eE0-9]++)*+[ \t]*+\n)*+")


def recognises(file: TextFile) -> bool:
    """By the first line that holds more than a label."""
    longer = (line.text for line in file.head() if len(line.text.split(maxsplit=1)) > 1)
    return bool(_SAMPLE.match(next(longer, "")))


class LibsvmSource(CompressedSource):
    """Parses the batches of lines that hold the rows wanted, each time."""

    def __init__(
        self, file: TextFile, batches: list[tuple[Extent, int]], starts: Indices, base: int, n: int
    ) -> None:
        """Each batch comes with its number of rows."""
        self._file, self._base, self._extents = file, base, [extent for extent, _ in batches]
        self._firsts = np.cumsum([0, *(count for _, count in batches)])
        self.shape, self.dtype = _checks.matrix_shape((len(starts) - 1, n)), np.dtype(float)
        edges, medium = self._firsts[band_edges(starts[self._firsts])], medium_of(file.location)
        self.costs = replace(
            CompressedCosts.of(self.shape, {ROWS: starts}, edges, medium, False), read_ahead=0
        )
        self.identity = SourceIdentity("libsvm file", file.location, form="sparse")

    def stretch(self, axis: Axis, span: range) -> Lines:
        first = int(np.searchsorted(self._firsts, span.start, "right")) - 1
        extents = self._extents[first : np.searchsorted(self._firsts, span.stop)]
        parts = [_parsed(self._file.location, self._file.batch(own).lines)[1] for own in extents]
        lines, skipped = _joined(parts, self._base), span.start - self._firsts[first]
        lines = lines.band(range(skipped, skipped + len(span)))
        expected = self.costs.starts[ROWS][span.start : span.stop + 1]
        if not np.array_equal(np.diff(lines.starts), np.diff(expected)) or lines.problem(
            self.shape[1]
        ):
            raise StoreError(
                f"{self._file.location} has changed since it was opened; open it again"
            )
        return Lines.of(lines.matrix(self.shape[1]))


def matrix(file: TextFile, reading: Reading, memory: int) -> Source:
    location, labels, counts, batches = file.location, [], [], []
    parts: list[Lines] = []
    entries, low, high = 0, 1, 0
    for batch in file.batches():
        own, lines = _parsed(location, batch.lines)
        labels.append(own)
        counts.append(np.diff(lines.starts))
        batches += [(batch.extent, len(own))] * bool(len(own))
        low, high = lines.places.min(initial=low), lines.places.max(initial=high)
        entries += len(lines.values) + len(own)
        parts = [*parts, lines] if loading.fits(loading.sparse_size((), entries), memory) else []
    # Indices count from 1, unless a 0 shows that they do not.
    base = int(low) if reading.libsvm_base is None else reading.libsvm_base
    n = reading.libsvm_width or int(high) + 1 - base
    if low < base or high - base >= n:
        found = (
            "0, below --libsvm-base"
            if low < base
            else f"{high}, beyond the {n} columns of --libsvm-width"
        )
        raise InputError(f"{location} has the index {found}")
    starts = np.cumsum(np.concatenate([[0], *counts]))
    loading.require_room(
        location, loading.sparse_size((len(starts), n), 0), memory, "or check its largest index"
    )
    source: Source
    if parts and loading.fits(loading.sparse_size((len(starts), n), entries), memory):
        source = SparseSource(_joined(parts, base).matrix(n), copy=False)
    else:
        source = LibsvmSource(file, batches, starts, base, n)
    width = "" if reading.libsvm_width else ", as wide as the largest"
    notes = *file.notes, f"libsvm with indices from {base}{width}"
    source.identity = replace(
        source.identity, labels=np.concatenate(labels), notes=notes, names=Names(libsvm_base=base)
    )
    return source


def shared_by(parts: list[Source], reading: Reading) -> Reading:
    """With one base and one width for all, if they are libsvm files that differ in those."""
    bases = [base for part in parts if (base := part.identity.names.libsvm_base) is not None]
    if (
        len(bases) < len(parts)
        or len({*zip(bases, (part.shape[1] for part in parts), strict=True)}) == 1
    ):
        return reading
    left_out = len(reading.drop)
    last = max(base + part.shape[1] + left_out for base, part in zip(bases, parts, strict=True))
    return reading._replace(
        libsvm_base=min(bases), libsvm_width=reading.libsvm_width or last - min(bases)
    )


def vector(file: TextFile, length: int | None) -> Array:
    """The labels."""
    return np.concatenate([_parsed(file.location, batch.lines)[0] for batch in file.batches()])


def _joined(parts: list[Lines], base: int) -> Lines:
    lines = Lines.joined(parts, float)
    lines.places[:] -= base
    return lines


def _parsed(location: Location, lines: list[Line]) -> tuple[Array, Lines]:
    """The labels, and the rows with their indices as written."""
    with suppress(ValueError):
        return _parsed_plainly(lines)
    rows = [_parse(location, line) for line in lines]
    values = np.array([value for _, _, own in rows for value in own])
    places = np.array([place for _, own, _ in rows for place in own], np.int64)
    starts = np.cumsum([0, *(len(own) for _, own, _ in rows)])
    return np.array([label for label, _, _ in rows]), Lines(values, places, starts)


def _parsed_plainly(lines: list[Line]) -> tuple[Array, Lines]:
    """The fast way, which raises `ValueError` at anything unusual."""
    text = "".join(f"{line.text}\n" for line in lines)
    if not lines or not _PLAIN.fullmatch(text):
        raise ValueError
    numbers = np.loadtxt([text.replace(":", " ").replace("\n", " ")], comments=None, ndmin=1)
    starts = np.cumsum([0, *(line.text.count(":") for line in lines)])
    firsts = 2 * starts[:-1] + np.arange(len(lines))
    places, values = np.delete(numbers, firsts).reshape(-1, 2).T
    unordered = np.flatnonzero(np.diff(places) <= 0) + 1
    if not np.isfinite(numbers).all() or not np.isin(unordered, starts).all():
        raise ValueError
    kind = np.int32 if places.max(initial=0) < 2**31 else np.int64
    return numbers[firsts], Lines(values.copy(), places.astype(kind), starts)


def _parse(location: Location, line: Line) -> tuple[float, list[int], list[float]]:
    word, *pairs = _QUERY.sub("", line.text.partition("#")[0]).replace("−", "-").split() or [""]
    columns, entries, expected = [], [], "a numeric label"
    try:
        label, expected = _number(word), "index:value"
        for word in pairs:
            index, _, value = word.partition(":")
            if not index.isdecimal() or len(index) > 12:
                raise ValueError
            columns.append(int(index))
            entries.append(_number(value))
    except ValueError:
        raise InputError(
            f"line {line.number} of {location} has {word[:40]!r} where libsvm has {expected}"
        ) from None
    if len(set(columns)) < len(columns):
        raise InputError(f"line {line.number} of {location} has an index twice")
    return label, columns, entries


def _number(text: str) -> float:
    if "_" in text or not math.isfinite(value := float(text)):
        raise ValueError
    return value
