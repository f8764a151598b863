"""The job that writes one band of a packed store."""

from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.matrix.ingestion.bands import WriteBand
from mpdist.sources import dense
from mpdist.sources.packed import codes
from mpdist.sources.packed.source import PackedSource
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, Window

#: What sgkit, PLINK's tables and bed-reader write for a missing call, where there is no NaN.
_MARKS = -1, -9, -127


@dataclass(frozen=True)
class WritePackedBand(WriteBand):
    def _copy(self, source: Source, part: Window, out: Array) -> None:
        if isinstance(source, PackedSource):
            return dense.copy_into(source.calls(self.axis, part), out)
        block = source.read_lines(self.axis, part)
        missing = np.isnan(block)
        if (other := (block != 0) & (block != 1) & (block != 2) & ~missing).any():
            missing[other] = np.isin(block[other], _MARKS)
            if (wrong := other & ~missing).any():
                row, column, value = self._first(wrong, block, part)
                raise InputError(
                    f"A[{row}, {column}] is {value}, but a packed store holds only 0, 1, 2 and "
                    "missing calls, which are NaN, -1, -9 or -127"
                )
        dense.copy_into(block, out)
        out[missing] = -1
        return None

    def _summaries(self, source: Source, lines: Array, stored: Array) -> dict[str, Array]:
        """A source that has fills keeps them: those of a view are the means of its whole columns."""
        if self.axis != COLUMNS:
            return {}
        if isinstance(source, PackedSource):
            missing, fills = source.tally(self.window.columns)
        else:
            counts = codes.counts(codes.columns(stored, lines.shape[1]), lines.shape[1])
            missing, fills = counts[:, codes.MISSING], codes.means(counts)
        return {"column_fills": fills, "column_missing": missing}
