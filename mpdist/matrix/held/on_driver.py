"""The placement of held columns in the driver's own memory."""

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.matrix.held import forms
from mpdist.matrix.held.local import LocalColumns
from mpdist.matrix.held.mixed import MixedColumns
from mpdist.matrix.held.placement import NO_COLUMNS, Placement
from mpdist.matrix.held.slab import Slab, SparseSlab
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.sources.source import split_columns
from mpdist.sources.windows import as_slice


class OnDriver(Placement):
    """Keeps columns in a buffer. Those of a column-major array in memory are used without a copy."""

    columns: LocalColumns

    def __init__(self, matrix: Unwrapped, labels: Indices, centred: bool) -> None:
        super().__init__(matrix, labels, centred)
        self.takes_from_pass = not matrix.in_place
        self._slab = (
            SparseSlab(matrix)
            if matrix.reads_sparse
            else Slab(matrix, 0 if matrix.in_place else self.capacity(matrix))
        )
        self.columns = self._of(NO_COLUMNS, NO_COLUMNS)

    @classmethod
    def of(cls, matrix: Unwrapped, labels: Indices, centred: bool) -> Placement:
        return (_ByBlock if matrix.blocks else cls)(matrix, labels, centred)

    @staticmethod
    def capacity(matrix: Unwrapped) -> int:
        """Columns may take half of the memory for matrix data."""
        if matrix.in_place:
            return matrix.footprint()
        return min(matrix.footprint(), matrix.inner.capacity // 2 // matrix.column_bytes or 1)

    def _of(self, indices: Indices, slots: Indices) -> LocalColumns:
        matrix, slab = self._matrix, self._slab
        entries = matrix.resident if matrix.in_place else slab.entries
        factors = slab.unit * matrix.factors_of(indices)
        return forms.columns_of(entries, slots, factors, self._centred, matrix.inner.shape[0])

    def _take(self, indices: Indices, entries: Array | None) -> Indices:
        matrix, slots, before = self._matrix, indices, self._slab.entries
        if matrix.resident is not None:
            matrix.inner.meter.spend(len(indices) * self.columns.length)
        if not matrix.in_place:
            slots = self._slab.put(indices, entries, self.columns.slots)
        if self._slab.entries is not before:
            self.columns = self._of(self.indices, self.columns.slots)
        self.columns = self.columns.joined(self._of(indices, slots))
        return indices

    def release(self) -> None:
        self._slab.release()
        self.indices, self.columns = NO_COLUMNS, self._of(NO_COLUMNS, NO_COLUMNS)


class _ByBlock(Placement):
    """For a stack. Each block's columns have an `OnDriver` of their own, and so keep their form."""

    def __init__(self, matrix: Unwrapped, labels: Indices, centred: bool) -> None:
        super().__init__(matrix, labels, centred)
        self._blocks = [block for block, _ in matrix.blocks]
        self._parts = [
            OnDriver(own, labels[as_slice(block.columns)], centred) for block, own in matrix.blocks
        ]
        self.takes_from_pass = not matrix.in_place
        self._collect(NO_COLUMNS)

    @staticmethod
    def capacity(matrix: Unwrapped) -> int:
        return OnDriver.capacity(matrix)

    def _held(self) -> list[Indices]:
        """What each part has, by the numbers of the columns in the stack."""
        pairs = zip(self._parts, self._blocks, strict=True)
        return [part.indices + block.columns.start for part, block in pairs]

    def _collect(self, indices: Indices) -> None:
        """Make `columns` of these, in this order."""
        order = np.argsort(held := np.concatenate(self._held()))
        columns = MixedColumns.of([part.columns for part in self._parts])
        self.columns = columns.subset(order[np.searchsorted(held[order], indices)])

    def _take(self, indices: Indices, entries: Array | None) -> Indices:
        for block, _, own in split_columns(self._blocks, indices):
            self._parts[block.number].add(own)
        taken = np.intersect1d(indices, np.concatenate(self._held()))
        self._collect(np.append(self.indices, taken))
        return taken

    def keep(self, places: Indices) -> None:
        super().keep(places)
        for part, held in zip(self._parts, self._held(), strict=True):
            part.keep(np.flatnonzero(np.isin(held, self.indices)))

    def release(self) -> None:
        for part in self._parts:
            part.release()
        self.indices = NO_COLUMNS
        self._collect(NO_COLUMNS)
