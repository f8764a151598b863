"""Version 2 of the store's format, for genotypes, as docs/store.md describes it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats.native import stored_names
from mpdist.sources.formats.native.panels import NativeIdentity, Panels
from mpdist.sources.formats.native.store_layout import StoreLayout, checksum, damaged
from mpdist.sources.packed import codes
from mpdist.sources.packed.source import PASS_PENALTY, PackedSource
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice
from mpdist.storage.location import Location


@dataclass(frozen=True)
class PackedLayout(StoreLayout):
    """Its `dtype` is that of the calls, from which its lines are packed."""

    marks: ClassVar = {"format_version": 2, "form": "packed"}
    copies: ClassVar = "A_packed", "AT_packed"
    column_tables: ClassVar = {"column_fills": "float64", "column_missing": "int64"}

    @property
    def stored_dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8)

    def stored_length(self, length: int) -> int:
        return codes.line_bytes(length)

    def encoded(self, lines: Array) -> Array:
        return codes.encoded(lines)

    def decoded(self, stored: Array, length: int) -> Array:
        return codes.decoded(stored, range(length), codes.CALLS)


class PackedStore(PackedSource):
    def __init__(self, location: Location, record: dict[str, Any]) -> None:
        layout = PackedLayout.of(location, record)
        if COLUMNS not in layout.axes:
            raise damaged(location / "zarr.json", "does not describe a store")
        self.panels = panels = Panels(location, layout, record)
        self.shape, self._fills = layout.shape, panels.tables["column_fills"]
        self.costs = replace(panels.costs, pass_penalty=PASS_PENALTY)
        self.identity = NativeIdentity(
            f"native store of packed {panels.copies}",
            location,
            content_id=f"packed {self.shape[0]} {panels.digest} {checksum(self._fills):016x}",
            names=stored_names.read(location, record),
            form="packed",
        )
        self.report_missing(int(panels.tables["column_missing"].sum()))

    def _read(self, indices: Indices) -> Array:
        return codes.columns(
            self.panels.lines(COLUMNS, indices), self.shape[0], self._fills[indices]
        )

    def _row_calls(self, indices: Indices, span: range) -> Array:
        return codes.decoded(self.panels.lines(ROWS, indices), span, codes.CALLS)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        if axis == COLUMNS or ROWS not in self.panels.layout.axes:
            return super().lines(axis, indices, span, cache)
        calls = self._row_calls(indices, span)
        return np.where(calls < 0, self._fills[as_slice(span)], calls)

    def calls(self, axis: Axis, window: Window) -> Array:
        if axis == COLUMNS or ROWS not in self.panels.layout.axes:
            return super().calls(axis, window)
        return self._row_calls(np.arange(window.rows.start, window.rows.stop), window.columns)
