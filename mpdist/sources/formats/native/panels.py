"""Reading the panels of a store whose lines are of one size. Every byte used has passed a checksum."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.sources.byte_ranges import ByteRangeCosts, StoredLines
from mpdist.sources.chunked import block_costs
from mpdist.sources.costs import Medium, medium_of
from mpdist.sources.formats.native import store_layout
from mpdist.sources.formats.native.store_layout import (
    LINES,
    StoreLayout,
    checksum,
    damaged,
    line_checksums,
)
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.windows import COLUMNS, ROWS, Axis
from mpdist.storage import in_flight
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location


def _costs(layout: StoreLayout, medium: Medium) -> ByteRangeCosts:
    """For lines of which no copy is kept, the panels of the other copy are plain chunks."""
    panel, kept = layout.panel_window_shape(layout.pass_axis), layout.axes
    fields = vars(block_costs(layout.shape, layout.dtype, panel, panel, medium)) | {
        "line_splits": tuple("lines" if axis in kept else "windows" for axis in (ROWS, COLUMNS)),
        "read_shapes": tuple(
            layout.panel_window_shape(axis) if axis in kept else panel for axis in (ROWS, COLUMNS)
        ),
    }
    stored = {axis: StoredLines(layout.line_bytes(axis), layout.panel_lines[axis]) for axis in kept}
    return ByteRangeCosts(**fields, stored_lines=stored)


class NativeIdentity(SourceIdentity):
    location: Location

    @property
    def witness(self) -> Location:
        return self.location / "zarr.json"

    def stamp(self) -> str:
        """The panels have checksums, and this file has those of the checksums."""
        return self.witness.stamp()


class Panels:
    def __init__(self, location: Location, layout: StoreLayout, record: dict[str, Any]) -> None:
        self.location, self.layout = location, layout
        store_layout.require_complete(location, record)
        self.tables = read_tables(location, layout.tables(), record)
        self.costs = _costs(layout, medium_of(location))

    @property
    def copies(self) -> str:
        return " and ".join(f"{LINES[axis]}s" for axis in self.layout.axes)

    @property
    def digest(self) -> str:
        line = LINES[self.layout.pass_axis]
        return f"{line}s {checksum(self.tables[f'{line}_checksums']):016x}"

    def panel(self, axis: Axis, index: int) -> Array:
        layout, file = self.layout, self.location / self.layout.panel_key(axis, index)
        fill(file, [(0, panel := np.empty(layout.panel_shape(axis), layout.stored_dtype))])
        if checksum(panel) != self.tables[f"{LINES[axis]}_panel_checksums"][index]:
            raise damaged(file, "is corrupted")
        return panel[: layout.shape[axis] - index * len(panel)]

    def panel_bytes(self, axis: Axis) -> Indices:
        count = self.layout.panels(axis)
        return np.full(count, self.layout.copy_bytes(axis) // count)

    def check_metadata(self) -> None:
        """mpdist does not read the arrays' own metadata, but zarr does."""
        for name, expected in self.layout.array_documents().items():
            if store_layout.read_document(self.location / name) != expected:
                raise damaged(self.location / name / "zarr.json", "is missing or changed")

    def lines(self, axis: Axis, indices: Indices) -> Array:
        """Whole, and as they are stored."""
        layout, stretches = self.layout, self.costs.stretches(axis, indices)
        side, size = layout.panel_lines[axis], layout.line_bytes(axis)
        if len(stretches) == 1 and len(indices) == side:
            return self.panel(axis, int(indices[0]) // side)
        out, numbers = (
            np.empty((len(indices), layout.panel_shape(axis)[1]), layout.stored_dtype),
            indices.tolist(),
        )
        ranges: dict[int, list[tuple[int, Array]]] = defaultdict(list)
        gapped = []
        for stretch in stretches:
            first, buffer = numbers[stretch.start], out[stretch]
            if (count := numbers[stretch.stop - 1] - first + 1) > len(buffer):
                buffer = np.empty((count, out.shape[1]), out.dtype)
                gapped.append((stretch, buffer))
            ranges[first // side].append((first % side * size, buffer))
        reads = [(self.location / layout.panel_key(axis, i), parts) for i, parts in ranges.items()]
        if self.location.local:
            for file, parts in reads:
                file.prefetch(parts)
            for file, parts in reads:
                fill(file, parts)
        else:
            in_flight.each(
                lambda own: fill(*own), [(f, [one]) for f, parts in reads for one in parts]
            )
        for stretch, buffer in gapped:
            out[stretch] = buffer[indices[stretch] - indices[stretch.start]]
        wrong = line_checksums(out) != self.tables[f"{LINES[axis]}_checksums"][indices]
        if wrong.any():
            line = numbers[wrong.argmax()]
            file = self.location / layout.panel_key(axis, line // side)
            raise damaged(file, f"is corrupted in {LINES[axis]} {line}")
        return out


def read_tables(
    store: Location, tables: Mapping[str, tuple[int, str]], record: dict[str, Any]
) -> dict[str, Array]:
    """Given the length and the type of each."""

    def read(name: str) -> Array:
        return read_table(store, name, *tables[name], record)

    return dict(
        zip(tables, in_flight.each(read, list(tables), remote=not store.local), strict=True)
    )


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
