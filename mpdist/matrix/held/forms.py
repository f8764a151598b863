"""The forms in which columns are held. A new one is a subclass of `LocalColumns`, and a line here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpdist._arrays import Indices, Vector
from mpdist.matrix.held.columns import Columns
from mpdist.matrix.held.local import DenseColumns, LocalColumns, SparseColumns
from mpdist.matrix.held.mixed import MixedColumns
from mpdist.matrix.held.packed import PackedColumns
from mpdist.sources.packed import codes
from mpdist.sources.sparse_lines import Lines


def columns_of(
    entries: Any, slots: Indices, factors: Vector, centred: bool, length: int
) -> LocalColumns:
    """`entries` has a column in each row. It is an array, packed columns or a CSR matrix."""
    if not isinstance(entries, np.ndarray):
        return SparseColumns.of(entries, slots, factors, centred, length)
    kind = PackedColumns if entries.dtype == codes.WORD else DenseColumns
    return kind.of(entries, slots, factors, centred, length)


@dataclass(frozen=True)
class Batches:
    """Stored columns in a row of batches. Each batch is as `columns_of` takes it, in its own form."""

    each: Sequence[Any]

    def _spans(self) -> list[tuple[Any, int, int]]:
        edges = np.cumsum([0, *(own.shape[0] for own in self.each)]).tolist()
        return list(zip(self.each, edges, edges[1:], strict=False))

    def picked(self, places: Indices) -> "Batches":
        """A copy of the columns at these increasing places."""
        picks = ((own, places[(places >= a) & (places < b)] - a) for own, a, b in self._spans())
        return Batches([own[some] for own, some in picks if len(some)])

    @property
    def held_bytes(self) -> int:
        """With the two copies that a model makes of sparse columns."""
        return sum(
            own.nbytes if isinstance(own, np.ndarray) else 3 * Lines.of(own).nbytes
            for own in self.each
        )

    def columns(self, factors: Vector, centred: bool, length: int) -> Columns:
        parts = [
            columns_of(own, np.arange(stop - start), factors[start:stop], centred, length)
            for own, start, stop in self._spans()
        ]
        return parts[0] if len(parts) == 1 else MixedColumns.of(parts)
