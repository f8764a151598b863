"""Reading a native store. Every byte that is used has passed a checksum."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import StoreError
from mpdist.sources.base import LineSplit
from mpdist.sources.cache import BlockCache
from mpdist.sources.chunked import ChunkedSource
from mpdist.sources.formats.native import store_layout
from mpdist.sources.formats.native.store_layout import (
    LINES,
    StoreLayout,
    checksum,
    damaged,
    line_checksums,
)
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

#: Two wanted lines are read together if at most this many bytes lie between them. In a bucket, a
#: request costs more than a good many bytes.
_GAP_LOCAL, _GAP_REMOTE = 8 << 10, 128 << 10
#: Requests to a bucket that one job has in flight.
_REQUESTS = 16


class NativeSource(ChunkedSource):
    location: Location
    self_describing = True

    def __init__(self, location: Location, record: dict[str, Any]) -> None:
        self.location = location
        self.layout = layout = StoreLayout.of(location, record)
        if record.get("complete") is not True:
            raise StoreError(f"{location} is unfinished; run the same ingest again to finish it")
        self.shape, self.dtype = layout.shape, layout.dtype
        self.kind = "native store of " + " and ".join(f"{LINES[axis]}s" for axis in layout.axes)
        self._tables = {
            name: self._table(name, np.empty(size, np.dtype(kind).newbyteorder("<")), record)
            for name, (size, kind) in layout.tables().items()
        }
        # Passes read the columns if they can, and leave them in the page cache for the samples.
        self._major = layout.axes[-1]
        self.chunks = self.grain = self.block_shape = self.read_shape(self._major)

    def _table(self, name: str, table: Array, record: dict[str, Any]) -> Array:
        _fill(self.location / f"{name}/c/0", [(0, table)])
        if f"{checksum(table):016x}" != (record.get("checksums") or {}).get(name):
            raise damaged(self.location / f"{name}/c/0", "is corrupted")
        return table

    def panel(self, axis: Axis, index: int) -> Array:
        layout = self.layout
        panel, key = np.empty(layout.panel_shape(axis), self.dtype), layout.panel_key(axis, index)
        _fill(self.location / key, [(0, panel)])
        if checksum(panel) != self._tables[f"{LINES[axis]}_panel_checksums"][index]:
            raise damaged(self.location / key, "is corrupted")
        return panel[: self.shape[axis] - index * len(panel)]

    def stamp(self) -> str:
        """The panels have checksums, and this file has those of the checksums."""
        return (self.location / "zarr.json").stamp()

    def fingerprint(self) -> str:
        sums = self._tables[f"{LINES[self._major]}_checksums"]
        return f"{self.layout.dtype_name} {LINES[self._major]}s {checksum(sums):016x}"

    def check_metadata(self) -> None:
        """mpdist does not read the arrays' own metadata, but zarr does."""
        for name, expected in self.layout.array_documents().items():
            if store_layout.read_document(self.location / name) != expected:
                raise damaged(self.location / name / "zarr.json", "is missing or changed")

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        """From the copy in which the selection is the fewer whole lines' worth of bytes."""
        picks = [
            np.arange(size)[pick] for size, pick in zip(self.shape, (rows, columns), strict=True)
        ]
        axis = min(reversed(self.layout.axes), key=lambda a: len(picks[a]) / self.shape[a])
        lines = self._whole_lines(axis, picks[axis])[:, (rows, columns)[1 - axis]]
        return lines if axis == ROWS else lines.T

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        if axis not in self.layout.axes:
            return super().lines(axis, indices, span, cache)
        if axis != self._major or self.location.local:
            return self._whole_lines(axis, indices)[:, as_slice(span)]
        out, side = np.empty((len(indices), len(span)), self.dtype), self.block_shape[axis]
        absent = np.ones(len(indices), bool)
        for panel in np.unique(indices // side).tolist():
            band = range(self.shape[axis])[panel * side : (panel + 1) * side]
            if (block := cache.get(Window.of(axis, band, self.whole[1 - axis]))) is not None:
                picked = indices // side == panel
                out[picked] = (block if axis == ROWS else block.T)[
                    indices[picked] % side, as_slice(span)
                ]
                absent &= ~picked
        out[absent] = self._whole_lines(axis, indices[absent])[:, as_slice(span)]
        return out

    def _runs(self, axis: Axis, indices: Indices) -> list[slice]:
        """The stretches of `indices` that are read by one request each."""
        gap = (_GAP_LOCAL if self.location.local else _GAP_REMOTE) // self.layout.line_bytes(axis)
        apart = (np.diff(indices) > gap + 1) | (
            np.diff(indices // self.layout.panel_lines[axis]) > 0
        )
        edges = [0, *(np.flatnonzero(apart) + 1).tolist(), len(indices)] if len(indices) else []
        return list(map(slice, edges, edges[1:]))

    def _whole_lines(self, axis: Axis, indices: Indices) -> Array:
        layout, runs = self.layout, self._runs(axis, indices)
        side, size = layout.panel_lines[axis], layout.line_bytes(axis)
        if len(runs) == 1 and len(indices) == side:
            return self.panel(axis, int(indices[0]) // side)
        out, numbers = np.empty((len(indices), self.shape[1 - axis]), self.dtype), indices.tolist()
        ranges: dict[int, list[tuple[int, Array]]] = defaultdict(list)
        gapped = []
        for run in runs:
            first, stretch = numbers[run.start], out[run]
            if (count := numbers[run.stop - 1] - first + 1) > len(stretch):
                stretch = np.empty((count, out.shape[1]), self.dtype)
                gapped.append((run, stretch))
            ranges[first // side].append((first % side * size, stretch))
        reads = [(self.location / layout.panel_key(axis, i), parts) for i, parts in ranges.items()]
        if self.location.local:
            for file, parts in reads:
                file.prefetch(parts)
            for file, parts in reads:
                _fill(file, parts)
        else:
            with ThreadPoolExecutor(_REQUESTS, thread_name_prefix="mpdist-read") as readers:
                for read in [
                    readers.submit(_fill, f, [part]) for f, parts in reads for part in parts
                ]:
                    read.result()
        for run, stretch in gapped:
            out[run] = stretch[indices[run] - indices[run.start]]
        if (
            wrong := line_checksums(out) != self._tables[f"{LINES[axis]}_checksums"][indices]
        ).any():
            line = numbers[wrong.argmax()]
            file = self.location / layout.panel_key(axis, line // side)
            raise damaged(file, f"is corrupted in {LINES[axis]} {line}")
        return out

    def line_split(self, axis: Axis) -> LineSplit:
        return "lines" if axis in self.layout.axes else "windows"

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        if axis not in self.layout.axes:
            return super().line_entries(axis, indices)
        numbers = indices.tolist()
        counts = (
            numbers[run.stop - 1] - numbers[run.start] + 1 for run in self._runs(axis, indices)
        )
        return int(sum(counts)) * self.shape[1 - axis]

    def line_requests(self, axis: Axis, indices: Indices) -> int:
        if axis not in self.layout.axes:
            return super().line_requests(axis, indices)
        return len(self._runs(axis, indices))

    def band_cost(self, axis: Axis, lines: int) -> float:
        return 1.0 if axis in self.layout.axes else super().band_cost(axis, lines)

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        if axis not in self.layout.axes:
            return self.block_shape
        lines, length = self.layout.panel_shape(axis)
        return (length, lines) if axis == COLUMNS else (lines, length)


def _fill(file: Location, ranges: list[tuple[int, Array]]) -> None:
    try:
        file.read_ranges(ranges)
    except MissingError:
        raise damaged(file, "is missing") from None
