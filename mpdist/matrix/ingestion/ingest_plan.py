"""How a store is to be written: in bands of whole lines, each small enough for memory.

A copy is read straight from the source where bands of its lines come cheaply. Otherwise, as when the
source is stored by rows and columns are wanted, each band of the other axis also leaves its transpose
in a scratch file, and the second copy is put together from one byte range of each of those.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpdist.errors import InputError
from mpdist.sources.costs import Costs
from mpdist.sources.formats.native.store_layout import StoreLayout
from mpdist.sources.windows import COLUMNS, ROWS, Axis, aligned_spans

#: Large enough that a request to a bucket is mostly bytes, and small enough to read ahead.
_PANEL_BYTES = 16 << 20
#: Small matrices get smaller panels, so that workers get equal shares.
_FEWEST_PANELS = 16
_LARGEST_BAND = 512 << 20
#: Writing the scratch files and reading them back, in readings of the source.
_SCRATCH_COST = 2.0


@dataclass(frozen=True)
class IngestPlan:
    layout: StoreLayout
    #: The lines in a band of rows and in a band of columns.
    band_lines: tuple[int, int]
    #: The axis whose copy is put together from scratch files, if any.
    via_scratch: Axis | None

    def bands(self, axis: Axis) -> list[range]:
        return list(aligned_spans(range(self.layout.shape[axis]), self.band_lines[axis]))

    @property
    def phases(self) -> list[Axis]:
        if self.via_scratch is None:
            return self.layout.axes
        return [COLUMNS, ROWS] if self.via_scratch == ROWS else [ROWS, COLUMNS]

    def bytes_written(self, axis: Axis, band: range) -> int:
        copies = (axis in self.layout.axes) + (self.via_scratch not in (None, axis))
        return copies * len(band) * self.layout.line_bytes(axis)


def make_plan(
    costs: Costs,
    dtype: str,
    axes: tuple[Axis, ...],
    memory: int,
    kind: type[StoreLayout] = StoreLayout,
) -> IngestPlan:
    """`memory` is the bytes that one thread may hold."""
    itemsize, panel, band = np.dtype(dtype).itemsize, [0, 0], [0, 0]
    memory = min(max(memory, 1 << 20), _LARGEST_BAND)
    for axis in ROWS, COLUMNS:
        count, line = costs.shape[axis], costs.shape[1 - axis] * itemsize
        if line > max(memory, _PANEL_BYTES):
            raise InputError(
                f"one {('row', 'column')[axis]} takes {line / 1e6:.0f} MB, but a thread may hold "
                f"{memory / 1e6:.0f} MB; raise memory"
            )
        # Scratch files need the band and its transpose at once.
        most = max(1, min(memory // (2 * line), math.ceil(count / 4)))
        if (chunk := costs.chunks[axis]) <= most:
            most -= most % chunk
        else:  # Equal parts of a chunk, so that no band reads two.
            most = math.ceil(chunk / math.ceil(chunk / most))
        wanted = max(1, min(_PANEL_BYTES // line, most, math.ceil(count / _FEWEST_PANELS)))
        panel[axis] = next((p for p in range(wanted, wanted // 2, -1) if most % p == 0), wanted)
        band[axis] = most - most % panel[axis]
    readings = [costs.band_cost(axis, band[axis]) for axis in (ROWS, COLUMNS)]
    dear = COLUMNS if readings[COLUMNS] >= readings[ROWS] else ROWS
    detour = _SCRATCH_COST + (0 if 1 - dear in axes else readings[1 - dear])
    layout = kind(costs.shape, dtype, (panel[0] * (ROWS in axes), panel[1] * (COLUMNS in axes)))
    via_scratch = dear if dear in axes and readings[dear] > detour else None
    return IngestPlan(layout, (band[0], band[1]), via_scratch)
