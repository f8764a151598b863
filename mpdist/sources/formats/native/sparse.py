"""Version 2 of the store's format, for sparse matrices, as docs/store.md describes it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xxhash

from mpdist import _clock
from mpdist._arrays import Array, Indices
from mpdist.sources.byte_ranges import GAP_BYTES
from mpdist.sources.cache import BlockCache
from mpdist.sources.compressed import CompressedCosts, CompressedSource
from mpdist.sources.costs import medium_of
from mpdist.sources.formats.native import store_layout, stored_names
from mpdist.sources.formats.native.panels import NativeIdentity, fill, read_table, read_tables
from mpdist.sources.formats.native.store_layout import DTYPES, LINES, checksum, damaged
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.windows import Axis
from mpdist.storage import in_flight
from mpdist.storage.location import Location

FORMAT_VERSION = 2
#: The 1-D arrays of each copy, and their types.
TABLES = {"starts": "int64", "edges": "int64", "checksums": "uint64", "panel_checksums": "uint64"}


@dataclass(frozen=True)
class SparseLayout:
    shape: tuple[int, int]
    dtype_name: str
    #: Those of which a copy is kept.
    axes: tuple[Axis, ...]

    @property
    def entry(self) -> np.dtype[Any]:
        """An entry's place in its line and its value lie together, so a line is one range of bytes."""
        place = "<i4" if max(self.shape) < 2**31 else "<i8"
        return np.dtype([("place", place), ("value", np.dtype(self.dtype_name).newbyteorder("<"))])

    @staticmethod
    def panel_key(axis: Axis, panel: int) -> str:
        return f"{LINES[axis]}s/{panel}"

    def group_document(self, **state: object) -> bytes:
        own = {"shape": self.shape, "dtype": self.dtype_name, "axes": self.axes}
        return store_layout.group_document(
            {"format_version": FORMAT_VERSION, "form": "sparse", **own, **state}
        )

    @staticmethod
    def of(location: Location, record: dict[str, Any]) -> "SparseLayout":
        try:
            (m, n), axes = record["shape"], tuple(record["axes"])
            sized = all(isinstance(size, int) and size > 0 for size in (m, n))
            known = record["form"] == "sparse" and record["dtype"] in DTYPES
            if sized and known and axes in store_layout.LAYOUT_AXES.values():
                return SparseLayout((m, n), record["dtype"], axes)
        except (KeyError, TypeError, ValueError):
            pass
        raise damaged(location / "zarr.json", "does not describe a store")


def line_checksums(entries: Array, starts: Indices) -> Array:
    data, edges = entries.view(np.uint8).data, (starts * entries.itemsize).tolist()
    sums = (xxhash.xxh3_64_intdigest(data[first:stop]) for first, stop in pairwise(edges))
    return np.fromiter(sums, "<u8", len(starts) - 1)


class SparseStore(CompressedSource):
    """Every byte that is used has passed a checksum."""

    def __init__(self, location: Location, record: dict[str, Any]) -> None:
        self.location, self.layout = location, SparseLayout.of(location, record)
        store_layout.require_complete(location, record)
        self.shape, self.dtype = self.layout.shape, np.dtype(self.layout.dtype_name)
        self._record = record
        self._line_sums: dict[Axis, Array] = {}
        self._tables = {axis: self._read_tables(axis, record) for axis in self.layout.axes}
        major = self.layout.axes[-1]
        starts = {axis: own["starts"] for axis, own in self._tables.items()}
        self.costs = CompressedCosts.of(
            self.shape, starts, self._tables[major]["edges"], medium_of(location), True
        )
        digest = record["checksums"].get(f"{LINES[major]}_checksums")
        self.identity = NativeIdentity(
            "native store of sparse "
            + " and ".join(f"{LINES[axis]}s" for axis in self.layout.axes),
            location,
            content_id=f"sparse {self.dtype} {LINES[major]}s {digest}",
            names=stored_names.read(location, record),
            form="sparse",
        )

    def _read_tables(self, axis: Axis, record: dict[str, Any]) -> dict[str, Array]:
        count, panels = self.shape[axis], (record.get("panels") or [0, 0])[axis]
        if not (isinstance(panels, int) and 0 < panels <= count):
            raise damaged(self.location / "zarr.json", "does not describe a store")
        sizes = {"starts": count + 1, "edges": panels + 1, "panel_checksums": panels}
        tables = {f"{LINES[axis]}_{name}": (size, TABLES[name]) for name, size in sizes.items()}
        own = dict(zip(sizes, read_tables(self.location, tables, record).values(), strict=True))
        starts, edges = own["starts"], own["edges"]
        if (
            starts[0]
            or edges[0]
            or edges[-1] != count
            or min(np.diff(starts).min(), np.diff(edges).min() - 1) < 0
        ):
            raise damaged(self.location / f"{LINES[axis]}_starts", "is out of order")
        return own

    def _table(self, axis: Axis, name: str, size: int) -> Array:
        return read_table(self.location, f"{LINES[axis]}_{name}", size, TABLES[name], self._record)

    def _checksums(self, axis: Axis) -> Array:
        """Passes do without them, so each process reads them when it first needs a line."""
        if axis not in self._line_sums:
            self._line_sums[axis] = self._table(axis, "checksums", self.shape[axis])
        return self._line_sums[axis]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_line_sums": {}}

    def check_metadata(self) -> None:
        for axis in self.layout.axes:
            self._checksums(axis)

    def edges(self, axis: Axis) -> Indices:
        return self._tables[axis]["edges"]

    def _read(self, axis: Axis, panel: int, spans: list[range]) -> Lines:
        """These lines of one panel, end to end."""
        own, file = self._tables[axis], self.location / self.layout.panel_key(axis, panel)
        starts, (first, stop) = own["starts"], own["edges"][panel : panel + 2]
        numbers = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        edges = np.append(0, np.cumsum(starts[numbers + 1] - starts[numbers]))
        entries, ranges, at = np.empty(edges[-1], self.layout.entry), [], 0
        for span in spans:
            if count := int(starts[span.stop] - starts[span.start]):
                ranges.append(
                    (
                        int(starts[span.start] - starts[first]) * entries.itemsize,
                        entries[at : (at := at + count)],
                    )
                )
        if len(ranges) > 1:
            file.prefetch(ranges)
        fill(file, ranges)
        if len(numbers) == stop - first:
            if checksum(entries) != own["panel_checksums"][panel]:
                raise damaged(file, "is corrupted")
        elif (wrong := line_checksums(entries, edges) != self._checksums(axis)[numbers]).any():
            raise damaged(file, f"is corrupted in {LINES[axis]} {numbers[wrong.argmax()]}")
        lines = Lines(entries["value"], entries["place"], edges)
        if problem := lines.problem(self.shape[1 - axis]):
            raise damaged(file, f"is corrupted: {problem}")
        return lines

    def stretch(self, axis: Axis, span: range) -> Lines:
        edges = self.edges(axis)
        panel = int(np.searchsorted(edges, span.start, "right")) - 1
        if span.stop <= edges[panel + 1]:
            return self._read(axis, panel, [span])
        return Lines.of(
            self.sparse_lines(
                axis, np.arange(span.start, span.stop), self.whole[1 - axis], BlockCache(0)
            )
        )

    def sparse_lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Any:
        if axis not in self.layout.axes:
            return super().sparse_lines(axis, indices, span, cache)
        starts, size = self._tables[axis]["starts"], self.layout.entry.itemsize
        cuts = np.searchsorted(indices, self.edges(axis))

        def read(panel: int, wanted: Indices) -> Lines:
            gaps = (starts[wanted[1:]] - starts[wanted[:-1] + 1]) * size > GAP_BYTES[
                self.costs.medium
            ]
            ends = np.flatnonzero(gaps)
            firsts, stops = wanted[np.append(0, ends + 1)], wanted[np.append(ends, -1)] + 1
            spans = list(map(range, firsts.tolist(), stops.tolist()))
            lines = self._read(axis, panel, spans)
            if len(lines.starts) == len(wanted) + 1:
                return lines
            passed = (np.cumsum(stops - firsts) - stops)[np.append(0, np.cumsum(gaps))]
            return lines.picked(wanted + passed)

        work = [(k, indices[cuts[k] : cuts[k + 1]]) for k in np.flatnonzero(np.diff(cuts)).tolist()]
        if not self.location.local:  # Each request waits on its own, so lines go a few at a time.
            pieces = -(-2 * in_flight.MOST // max(1, len(work)))
            work = [
                (k, part)
                for k, own in work
                for part in np.array_split(own, min(pieces, -(-len(own) // 8)))
            ]
        with _clock.reading(), ThreadPoolExecutor(2, "mpdist-read") as readers:
            each: Any = readers.map if self.location.local else in_flight.each
            parts = list(each(lambda item: read(*item), work))
        return self._joined(parts, self.shape[1 - axis], span)

    def panel(self, axis: Axis, index: int) -> Lines:
        return self._read(axis, index, [range(*self.edges(axis)[index : index + 2])])

    def panel_bytes(self, axis: Axis) -> Indices:
        return np.diff(self._tables[axis]["starts"][self.edges(axis)]) * self.layout.entry.itemsize
