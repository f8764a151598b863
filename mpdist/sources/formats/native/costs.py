"""What reading a native store costs. A line that it keeps whole is one range of bytes."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Indices
from mpdist.sources.blocked import read_ahead
from mpdist.sources.chunked import ChunkCosts
from mpdist.sources.costs import LineSplit, Medium
from mpdist.sources.formats.native.store_layout import StoreLayout
from mpdist.sources.windows import Axis

#: Two wanted lines are read together if at most this many bytes lie between them. In a bucket, a
#: request costs more than a good many bytes.
GAP_BYTES = {"disk": 8 << 10, "network": 128 << 10}


def stretches(indices: Indices, line_bytes: int, block: int, medium: Medium) -> list[slice]:
    """The stretches of `indices` that one request each reads. None spans two blocks of lines."""
    gap = GAP_BYTES[medium] // line_bytes
    apart = (np.diff(indices) > gap + 1) | (np.diff(indices // block) > 0)
    edges = [0, *(np.flatnonzero(apart) + 1).tolist(), len(indices)] if len(indices) else []
    return list(map(slice, edges, edges[1:]))


@dataclass(frozen=True, kw_only=True)
class NativeCosts(ChunkCosts):
    """For lines of which no copy is kept, the panels of the other copy are plain chunks."""

    layout: StoreLayout

    @staticmethod
    def of_store(layout: StoreLayout, medium: Medium) -> "NativeCosts":
        panel = layout.panel_window_shape(layout.pass_axis)
        return NativeCosts(
            layout.shape,
            medium=medium,
            chunks=panel,
            grain=panel,
            block_shape=panel,
            read_ahead=read_ahead(panel, layout.dtype, medium),
            layout=layout,
        )

    def stretches(self, axis: Axis, indices: Indices) -> list[slice]:
        layout = self.layout
        return stretches(indices, layout.line_bytes(axis), layout.panel_lines[axis], self.medium)

    def line_split(self, axis: Axis) -> LineSplit:
        return "lines" if axis in self.layout.axes else "windows"

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        if axis not in self.layout.axes:
            return super().line_entries(axis, indices)
        numbers, stretches = indices.tolist(), self.stretches(axis, indices)
        counts = (numbers[stretch.stop - 1] - numbers[stretch.start] + 1 for stretch in stretches)
        return int(sum(counts)) * self.shape[1 - axis]

    def line_requests(self, axis: Axis, indices: Indices) -> int:
        if axis not in self.layout.axes:
            return super().line_requests(axis, indices)
        return len(self.stretches(axis, indices))

    def band_cost(self, axis: Axis, lines: int) -> float:
        return 1.0 if axis in self.layout.axes else super().band_cost(axis, lines)

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        kept = axis in self.layout.axes
        return self.layout.panel_window_shape(axis) if kept else self.block_shape
