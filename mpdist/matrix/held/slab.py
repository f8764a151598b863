"""The driver's copy of columns that do not lie whole in its memory."""

import uuid

import numpy as np
import scipy.sparse

from mpdist._arrays import Array, Indices, aligned
from mpdist.execution import threads
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.sources import dense
from mpdist.sources.sparse_lines import Lines

#: Columns of a row-major array are gathered so many entries at a time, which stay in cache.
_STRIP = 1 << 17
#: An entry of those takes the time of so many in a pass.
_GATHERING = 4


class Slab:
    """Room for so many columns, one a row. Pages are taken only as they are written.

    Counts, genotypes and signs often come as floats. While all entries are small whole multiples of
    one unit, they are kept as int8, in which a sweep takes less than half the time.
    """

    def __init__(self, matrix: Unwrapped, capacity: int) -> None:
        self._matrix, self._key = matrix, uuid.uuid4().hex
        self._shape, self._touched = (capacity, matrix.stored_length), 0
        self.entries, self.unit = np.empty((0, self._shape[1]), matrix.dtype), 1.0

    def put(self, indices: Indices, entries: Array | None, taken: Indices) -> Indices:
        """Read these columns, unless their entries are given, into slots that are not taken."""
        matrix, count = self._matrix, len(taken) + len(indices)
        slots = np.setdiff1d(np.arange(count), taken, assume_unique=True)[: len(indices)]
        self._touched = max(self._touched, count)
        if count > self._shape[0]:
            self._grow(count)
        matrix.reserve(self._key, self._touched * matrix.column_bytes)
        if matrix.resident is not None:
            self._begin(matrix.resident[indices[:4], :1024])
            while not self._gather(indices, slots):
                self._widen(taken)
            return slots
        for batch, lines in matrix.columns(indices) if entries is None else [(indices, entries)]:
            own = slots[np.searchsorted(indices, batch)]
            self._begin(lines[:4, :1024])
            while not self._write(np.ascontiguousarray(lines), own, 0):
                self._widen(taken)
            taken = np.append(taken, own)
        return slots

    def _grow(self, count: int) -> None:
        """The room of a stack is counted in average columns, so one block may get more than its own."""
        self._shape = count, self._shape[1]
        if len(old := self.entries):
            self.entries = aligned(self._shape, old.dtype)
            self.entries[: len(old)] = old

    def _begin(self, some: Array) -> None:
        """The first entries decide on the type."""
        if len(self.entries):
            return
        kind = self._matrix.dtype
        if kind.kind == "f" and np.isfinite(some).all() and some.any():
            unit = 1.0 if (some == np.rint(some)).all() else float(np.abs(some[some != 0]).min())
            if dense.narrow(
                some.copy(), unit, np.arange(len(some)), 0, np.empty(some.shape, np.int8)
            ):
                kind, self.unit = np.dtype(np.int8), unit
        self.entries = aligned(self._shape, kind)

    def _widen(self, taken: Indices) -> None:
        wide = aligned(self._shape, self._matrix.dtype)
        for slot in taken:
            wide[slot] = self.unit * self.entries[slot].astype(float)
        self.entries, self.unit = wide, 1.0

    def _write(self, lines: Array, slots: Indices, start: int) -> bool:
        if self.entries.dtype != self._matrix.dtype:
            return dense.narrow(lines, self.unit, slots, start, self.entries)
        self.entries[slots, start : start + lines.shape[1]] = lines
        return True

    def _gather(self, indices: Indices, slots: Indices) -> bool:
        block, exact = dense.frozen(self._matrix.resident.T), []
        height = 64 * max(1, _STRIP // (64 * len(indices)))

        def gather(rows: range) -> None:
            if self.entries.dtype == block.dtype:
                return dense.gather(
                    block[rows.start : rows.stop], indices, slots, rows.start, self.entries
                )
            for start in rows[::height]:
                own = block[start : min(start + height, rows.stop)]
                lines = np.empty((len(indices), len(own)), block.dtype)
                dense.gather(own, indices, np.arange(len(indices)), 0, lines)
                exact.append(self._write(lines, slots, start))
            return None

        threads.share(gather, len(block), _GATHERING * len(block) * len(indices), grain=64)
        return all(exact)

    def release(self) -> None:
        self._matrix.reserve(self._key, 0)
        self.entries, self.unit = self.entries[:0].copy(), 1.0


class SparseSlab:
    """Sparse columns, one a row of a CSR matrix. The slot of one that has left stays, and is empty."""

    unit = 1.0

    def __init__(self, matrix: Unwrapped) -> None:
        self._matrix, self._key = matrix, uuid.uuid4().hex
        self.entries = scipy.sparse.csr_array((0, matrix.inner.shape[0]))

    def put(self, indices: Indices, entries: Array | None, taken: Indices) -> Indices:
        ((_, new),), (count, m) = self._matrix.columns(indices), self.entries.shape
        staying, sizes = (
            Lines.of(self.entries).picked(taken := np.sort(taken)),
            np.zeros(count + 1, np.int64),
        )
        sizes[taken + 1] = np.diff(staying.starts)
        self.entries = staying._replace(starts=np.cumsum(sizes)).matrix(m)
        self.entries = scipy.sparse.vstack([self.entries, new], format="csr")
        self._matrix.reserve(self._key, 3 * Lines.of(self.entries).nbytes)
        return np.arange(count, count + len(indices))

    def release(self) -> None:
        self._matrix.reserve(self._key, 0)
        self.entries = scipy.sparse.csr_array((0, self.entries.shape[1]))
