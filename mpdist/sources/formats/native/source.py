"""A dense native store."""

from typing import Any

import numpy as np

from mpdist import _clock
from mpdist._arrays import Array, Indices
from mpdist.sources import dense
from mpdist.sources.cache import BlockCache
from mpdist.sources.chunked import ChunkedSource
from mpdist.sources.formats.native import stored_names
from mpdist.sources.formats.native.panels import NativeIdentity, Panels
from mpdist.sources.formats.native.store_layout import StoreLayout
from mpdist.sources.windows import ROWS, Axis, Window, aligned_spans, as_slice
from mpdist.storage.location import Location


class NativeSource(ChunkedSource):
    def __init__(self, location: Location, record: dict[str, Any]) -> None:
        self.location = location
        self.layout = layout = StoreLayout.of(location, record)
        self.panels = panels = Panels(location, layout, record)
        self.shape, self.dtype, self.costs = layout.shape, layout.dtype, panels.costs
        self._pass_axis = layout.pass_axis
        self.identity = NativeIdentity(
            f"native store of {panels.copies}",
            location,
            content_id=f"{layout.dtype_name} {panels.digest}",
            names=stored_names.read(location, record),
        )

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        """From the copy in which the selection is the fewer whole lines' worth of bytes."""
        picks = [
            np.arange(size)[pick] for size, pick in zip(self.shape, (rows, columns), strict=True)
        ]
        axis = min(reversed(self.layout.axes), key=lambda a: len(picks[a]) / self.shape[a])
        lines = self.panels.lines(axis, picks[axis])[:, (rows, columns)[1 - axis]]
        return lines if axis == ROWS else lines.T

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        if axis not in self.layout.axes:
            return super().lines(axis, indices, span, cache)
        if axis != self._pass_axis or self.location.local:
            return self.panels.lines(axis, indices)[:, as_slice(span)]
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
        out[absent] = self.panels.lines(axis, indices[absent])[:, as_slice(span)]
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
