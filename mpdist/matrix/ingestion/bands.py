"""The job that writes one band of a store, and the receipt that it leaves."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult
from mpdist.matrix.ingestion.ingest_plan import IngestPlan
from mpdist.matrix.ingestion.target import WORK, write_receipt
from mpdist.sources import dense
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats.native.store_layout import checksum, line_checksums
from mpdist.sources.products import Entry, not_finite
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, aligned_spans, as_slice
from mpdist.storage.location import Location


def receipt_key(axis: Axis, band: range) -> str:
    return f"{WORK}/receipt-{axis}-{band.start}.npz"


def scratch_key(band: range) -> str:
    return f"{WORK}/scratch-{band.start}"


@dataclass(frozen=True)
class WriteBand(Job):
    """The receipt is written last, so a band that has one is whole."""

    name = "ingest"
    repeatable = False
    axis: Axis
    plan: IngestPlan
    target: Location

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        axis, layout, band = self.axis, self.plan.layout, window[self.axis]
        side = layout.panel_lines[axis] or 1
        padded = np.zeros((-(-len(band) // side) * side, layout.shape[1 - axis]), layout.dtype)
        lines = padded[: len(band)]
        if self.plan.via_scratch == axis:
            self._from_scratch(band, lines)
        else:
            self._from_source(source, lines)
        stored = layout.encoded(padded)
        receipt = self._summaries(source, lines, stored[: len(band)])
        if self.plan.via_scratch not in (None, axis):
            transposed = np.empty(lines.shape[::-1], layout.dtype)
            dense.copy_into(lines.T, transposed)
            (self.target / scratch_key(band)).write(layout.encoded(transposed))
        if axis in layout.axes:
            panels = [stored[as_slice(part)] for part in aligned_spans(range(len(stored)), side)]
            numbered = enumerate(panels, band.start // side)
            self.target.write_all({layout.panel_key(axis, index): own for index, own in numbered})
            receipt["panels"] = np.array([checksum(panel) for panel in panels], "<u8")
            receipt["lines"] = line_checksums(stored[: len(band)])
        write_receipt(self.target / receipt_key(axis, band), **receipt)
        return None, None

    def _summaries(self, source: Source, lines: Array, stored: Array) -> dict[str, Array]:
        """The band's share of the tables of the columns."""
        of_lines, across = dense.squares(lines)
        if not np.isfinite(of_lines).all():
            self._refuse(~np.isfinite(lines), lines, self.window)
        return {"squares": of_lines if self.axis == COLUMNS else across}

    def _from_source(self, source: Source, lines: Array) -> None:
        axis, origin = self.axis, self.window[self.axis].start
        for part in self.window.blocks(source.costs.read_shape(axis)):
            self._copy(source, part, lines[as_slice(part[axis], origin), as_slice(part[1 - axis])])

    def _copy(self, source: Source, part: Window, out: Array) -> None:
        dense.copy_into(block := source.read_lines(self.axis, part), out)
        if out.dtype.kind == "i" and not np.can_cast(block.dtype, out.dtype):
            self._refuse(out != block, block, part)

    def _from_scratch(self, band: range, lines: Array) -> None:
        layout = self.plan.layout
        for other in self.plan.bands(COLUMNS if self.axis == ROWS else ROWS):
            part = np.empty((len(band), layout.stored_length(len(other))), layout.stored_dtype)
            (self.target / scratch_key(other)).read_into(part, band.start * part[0].nbytes)
            lines[:, as_slice(other)] = layout.decoded(part, len(other))

    def _first(self, wrong: Array, lines: Array, window: Window) -> Entry:
        place = np.unravel_index(wrong.argmax(), wrong.shape)
        row, column = (window[a].start + int(place[a != self.axis]) for a in (ROWS, COLUMNS))
        return Entry(row, column, lines[place])

    def _refuse(self, wrong: Array, lines: Array, window: Window) -> None:
        """Raise for the first wrong entry, if there is one."""
        if wrong.any():
            row, column, value = self._first(wrong, lines, window)
            # In a narrower type, infinity may be a finite entry that has overflowed.
            if value != value or (lines.dtype == np.float64 and value in (np.inf, -np.inf)):
                raise not_finite(row, column, value)
            raise InputError(
                f"A[{row}, {column}] is {value} in {lines.dtype}, which a store of "
                f"{self.plan.layout.dtype_name} cannot hold; entries must be finite and fit the dtype"
            )
