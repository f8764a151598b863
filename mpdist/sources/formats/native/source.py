"""Reading a native store. Every byte that is used has passed a checksum."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mpdist import _clock
from mpdist._arrays import Array, Indices
from mpdist.sources import dense
from mpdist.sources.cache import BlockCache
from mpdist.sources.chunked import ChunkedSource
from mpdist.sources.costs import medium_of
from mpdist.sources.formats.native import store_layout, stored_names
from mpdist.sources.formats.native.costs import NativeCosts
from mpdist.sources.formats.native.store_layout import (
    LINES,
    StoreLayout,
    checksum,
    damaged,
    line_checksums,
)
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.windows import ROWS, Axis, Window, aligned_spans, as_slice
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

#: Requests to a bucket that one job has in flight.
REQUESTS = 16


class NativeIdentity(SourceIdentity):
    location: Location

    def stamp(self) -> str:
        """The panels have checksums, and this file has those of the checksums."""
        return (self.location / "zarr.json").stamp()


class NativeSource(ChunkedSource):
    costs: NativeCosts

    def __init__(self, location: Location, record: dict[str, Any]) -> None:
        self.location = location
        self.layout = layout = StoreLayout.of(location, record)
        store_layout.require_complete(location, record)
        self.shape, self.dtype = layout.shape, layout.dtype
        self._tables = {
            name: read_table(location, name, size, kind, record)
            for name, (size, kind) in layout.tables().items()
        }
        self._pass_axis = layout.pass_axis
        self.costs = NativeCosts.of_store(layout, medium_of(location))
        kind = "native store of " + " and ".join(f"{LINES[axis]}s" for axis in layout.axes)
        self.identity = NativeIdentity(
            kind, location, content_id=self._content_id(), names=stored_names.read(location, record)
        )

    def _content_id(self) -> str:
        line = LINES[self._pass_axis]
        sums = self._tables[f"{line}_checksums"]
        return f"{self.layout.dtype_name} {line}s {checksum(sums):016x}"

    def panel(self, axis: Axis, index: int) -> Array:
        layout = self.layout
        panel, key = np.empty(layout.panel_shape(axis), self.dtype), layout.panel_key(axis, index)
        fill(self.location / key, [(0, panel)])
        if checksum(panel) != self._tables[f"{LINES[axis]}_panel_checksums"][index]:
            raise damaged(self.location / key, "is corrupted")
        return panel[: self.shape[axis] - index * len(panel)]

    def panel_bytes(self, axis: Axis) -> Indices:
        count = self.layout.panels(axis)
        return np.full(count, self.layout.copy_bytes(axis) // count)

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
        if axis != self._pass_axis or self.location.local:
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

    def band_product(self, window: Window, y: Array, cache: BlockCache) -> Array:
        if ROWS not in self.layout.axes or self._pass_axis == ROWS:
            return super().band_product(window, y, cache)
        aty, nothing = np.zeros((len(y), len(window.columns))), np.zeros((0, 0))
        for rows in aligned_spans(window.rows, self.layout.panel_lines[ROWS]):
            with _clock.reading():
                block = self.read_lines(ROWS, Window(rows, window.columns))
            dense.multiply(block, nothing, y[:, as_slice(rows, window.rows.start)], nothing, aty)
        return aty

    def _whole_lines(self, axis: Axis, indices: Indices) -> Array:
        layout, stretches = self.layout, self.costs.stretches(axis, indices)
        side, size = layout.panel_lines[axis], layout.line_bytes(axis)
        if len(stretches) == 1 and len(indices) == side:
            return self.panel(axis, int(indices[0]) // side)
        out, numbers = np.empty((len(indices), self.shape[1 - axis]), self.dtype), indices.tolist()
        ranges: dict[int, list[tuple[int, Array]]] = defaultdict(list)
        gapped = []
        for stretch in stretches:
            first, buffer = numbers[stretch.start], out[stretch]
            if (count := numbers[stretch.stop - 1] - first + 1) > len(buffer):
                buffer = np.empty((count, out.shape[1]), self.dtype)
                gapped.append((stretch, buffer))
            ranges[first // side].append((first % side * size, buffer))
        reads = [(self.location / layout.panel_key(axis, i), parts) for i, parts in ranges.items()]
        if self.location.local:
            for file, parts in reads:
                file.prefetch(parts)
            for file, parts in reads:
                fill(file, parts)
        else:
            with ThreadPoolExecutor(REQUESTS, thread_name_prefix="mpdist-read") as readers:
                for read in [
                    readers.submit(fill, f, [part]) for f, parts in reads for part in parts
                ]:
                    read.result()
        for stretch, buffer in gapped:
            out[stretch] = buffer[indices[stretch] - indices[stretch.start]]
        wrong = line_checksums(out) != self._tables[f"{LINES[axis]}_checksums"][indices]
        if wrong.any():
            line = numbers[wrong.argmax()]
            file = self.location / layout.panel_key(axis, line // side)
            raise damaged(file, f"is corrupted in {LINES[axis]} {line}")
        return out


def read_table(store: Location, name: str, size: int, kind: str, record: dict[str, Any]) -> Array:
    fill(store / f"{name}/c/0", [(0, table := np.empty(size, np.dtype(kind).newbyteorder("<")))])
    if f"{checksum(table):016x}" != (record.get("checksums") or {}).get(name):
        raise damaged(store / f"{name}/c/0", "is corrupted")
    return table


def fill(file: Location, ranges: list[tuple[int, Array]]) -> None:
    try:
        file.read_ranges(ranges)
    except MissingError:
        raise damaged(file, "is missing") from None
