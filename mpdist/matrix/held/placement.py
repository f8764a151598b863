"""Taking columns in and letting them go."""

import math
import uuid
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.matrix.held import forms, pieces, remote
from mpdist.matrix.held.columns import Columns
from mpdist.matrix.held.forms import Batches
from mpdist.matrix.held.local import LocalColumns
from mpdist.matrix.held.mixed import MixedColumns
from mpdist.matrix.held.remote import Placement, RemoteColumns
from mpdist.matrix.held.slab import Slab, SparseSlab
from mpdist.matrix.operator import Operator
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.sources.source import split_columns
from mpdist.sources.windows import COLUMNS, as_slice

#: A worker reads so many bytes of columns at a time. They are also the least that can move to another.
_PIECE_BYTES = 16 << 20
_NONE: Indices = np.zeros(0, np.int64)


class Holder(ABC):
    """Its columns are in the order of their atoms, and so do not depend on the order of their coming."""

    columns: Columns

    def __init__(self, matrix: Unwrapped, labels: Indices, centred: bool) -> None:
        self._matrix, self._labels, self._centred = matrix, labels, centred or matrix.centred
        self.indices = _NONE

    def add(self, indices: Indices, entries: Array | None = None) -> None:
        """Whole atoms, in increasing order, with their stored entries if those are at hand.

        Zero columns are left out.
        """
        if not len(indices):
            return
        self.indices = np.append(self.indices, self._take(indices, entries))
        if not np.isfinite(self.columns.norms).all():
            self._matrix.inner.adjoint(np.zeros(self.columns.length))  # It names any such entry.
            raise InputError("the norm of a column overflows float64; scale the data down")
        order = np.lexsort([self.indices, self._labels[self.indices]])
        self.keep(order[self.columns.norms[order] > 0])

    @abstractmethod
    def _take(self, indices: Indices, entries: Array | None) -> Indices:
        """Append these to `columns`, and return them in the order in which they were."""

    def keep(self, places: Indices) -> None:
        self.indices, self.columns = self.indices[places], self.columns.subset(places)

    @abstractmethod
    def release(self) -> None: ...


class OnDriver(Holder):
    """Columns that lie whole in this process's memory are used where they lie, at no cost in memory."""

    columns: LocalColumns

    def __init__(self, matrix: Unwrapped, labels: Indices, centred: bool) -> None:
        super().__init__(matrix, labels, centred)
        self.capacity = driver_capacity(matrix)
        self._slab = (
            SparseSlab(matrix)
            if matrix.reads_sparse
            else Slab(matrix, 0 if matrix.in_place else self.capacity)
        )
        self.columns = self._of(_NONE, _NONE)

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
        self.indices, self.columns = _NONE, self._of(_NONE, _NONE)


class OnDriverByBlock(Holder):
    """For a stack. Each block's columns have a holder of their own, and so keep their form."""

    def __init__(self, matrix: Unwrapped, labels: Indices, centred: bool) -> None:
        super().__init__(matrix, labels, centred)
        self._blocks = [block for block, _ in matrix.blocks]
        self._holders = [
            OnDriver(own, labels[as_slice(block.columns)], centred) for block, own in matrix.blocks
        ]
        self._collect(_NONE)

    def _held(self) -> list[Indices]:
        """What each holder has, by the numbers of the columns in the stack."""
        pairs = zip(self._holders, self._blocks, strict=True)
        return [holder.indices + block.columns.start for holder, block in pairs]

    def _collect(self, indices: Indices) -> None:
        """Make `columns` of these, in this order."""
        order = np.argsort(held := np.concatenate(self._held()))
        columns = MixedColumns.of([holder.columns for holder in self._holders])
        self.columns = columns.subset(order[np.searchsorted(held[order], indices)])

    def _take(self, indices: Indices, entries: Array | None) -> Indices:
        for block, _, own in split_columns(self._blocks, indices):
            self._holders[block.number].add(own)
        taken = np.intersect1d(indices, np.concatenate(self._held()))
        self._collect(np.append(self.indices, taken))
        return taken

    def keep(self, places: Indices) -> None:
        super().keep(places)
        for holder, held in zip(self._holders, self._held(), strict=True):
            holder.keep(np.flatnonzero(np.isin(held, self.indices)))

    def release(self) -> None:
        for holder in self._holders:
            holder.release()
        self.indices = _NONE
        self._collect(_NONE)


class OnWorkers(Holder):
    columns: RemoteColumns

    def __init__(self, matrix: Unwrapped, labels: Indices, centred: bool) -> None:
        super().__init__(matrix, labels, centred)
        assert isinstance(matrix.inner, Operator)
        self._engine, self._placement = matrix.inner.engine, Placement(matrix, self._centred)
        self._count, empty = 0, np.zeros(0)
        own: dict[str, Any] = dict.fromkeys(["means", "norms", "factors"], empty)
        own |= {"numbers": _NONE, "slots": _NONE}
        self.columns = RemoteColumns(length=matrix.inner.shape[0], placement=self._placement, **own)

    def _cut(self, indices: Indices) -> list[Indices]:
        """Into runs of whole atoms, equally many for each thread."""
        slots = self._engine.worker_slots()
        most = min(_PIECE_BYTES, min(slot.free_bytes for slot in slots) / 8 + 1)
        count = len(slots) * math.ceil(
            self._matrix.load(indices) * self._matrix.column_bytes / len(slots) / most
        )
        order = np.argsort(self._labels[indices], kind="stable")
        labels = self._labels[indices[order]]
        edges = np.unique(np.searchsorted(labels, labels[np.arange(count) * len(labels) // count]))
        return [np.sort(indices[part]) for part in np.split(order, edges[1:])]

    def _take(self, indices: Indices, entries: Array | None) -> Indices:
        parts, costs = self._cut(indices), self._engine.source.costs
        apart = sum(costs.line_entries(COLUMNS, part) for part in parts)
        if entries is not None or apart <= 2 * costs.line_entries(COLUMNS, indices):
            meter = self._matrix.inner.meter
            meter.permit((meter.entries + apart * (entries is None)) / meter.size)
            return self._send(parts, indices, None if entries is None else Batches([entries]))
        # The pieces lie in the same chunks, so the driver reads many at once and sends them on.
        taken, step = (
            [],
            max(1, driver_capacity(self._matrix) // 2 // max(map(self._matrix.load, parts))),
        )
        for some in (parts[at : at + step] for at in range(0, len(parts), step)):
            own = np.sort(np.concatenate(some))
            batches = [batch for _, batch in self._matrix.columns(own)]
            if len(batches) > 1 and not self._matrix.blocks:
                batches = [np.concatenate(batches)]
            taken.append(self._send(some, own, Batches(batches)))
        return np.concatenate(taken)

    def _send(self, parts: list[Indices], indices: Indices, entries: Batches | None) -> Indices:
        new, sent = dict(enumerate(parts, self._count)), {}
        self._count += len(parts)
        for number, part in new.items():
            factors = self._matrix.factors_of(part)
            self._placement.pieces[number] = pieces.Piece(uuid.uuid4().hex, part, factors)
            if entries is not None:
                sent[number] = entries.picked(np.searchsorted(indices, part))
        numbers = np.repeat(list(new), list(map(len, parts)))
        slots = np.concatenate([np.arange(len(part)) for part in parts])
        means, norms = self._placement.ask(pieces.Summary(), numbers, slots, entries=sent)[0]
        own = {"means": means, "norms": norms, "numbers": numbers, "slots": slots}
        own["factors"] = np.ones(len(slots))
        both: dict[str, Any] = {
            name: np.append(vars(self.columns)[name], more) for name, more in own.items()
        }
        self.columns = replace(self.columns, **both)
        return np.concatenate(parts)

    def keep(self, places: Indices) -> None:
        super().keep(places)
        held, slots = self._placement.pieces, self.columns.slots.copy()
        for number, (key, indices, factors) in list(held.items()):
            left = np.sort(slots[own := self.columns.numbers == number])
            held[number], slots[own] = (
                pieces.Piece(key, indices[left], factors[left]),
                np.searchsorted(left, slots[own]),
            )
            if not len(left):
                del held[number]
        self.columns = replace(self.columns, slots=slots)

    def release(self) -> None:
        if self._placement.pieces:
            self.keep(_NONE)
            self._engine.pool.unpin(self._placement.owner)


def driver_capacity(matrix: Unwrapped) -> int:
    """They may take half of the memory for matrix data."""
    n = matrix.load()
    return n if matrix.in_place else min(n, matrix.inner.capacity // 2 // matrix.column_bytes or 1)


def workers_capacity(matrix: Unwrapped) -> int:
    slots = matrix.inner.engine.worker_slots() if isinstance(matrix.inner, Operator) else []
    count = sum(int(remote.SHARE * slot.free_bytes) // matrix.column_bytes for slot in slots)
    # The pieces never fill every thread to the brim.
    return min(matrix.load(), count * 7 // 8)


def holder_for(matrix: Unwrapped, labels: Indices, centred: bool, count: int) -> Holder:
    """The driver, unless it has no room for so many columns and the workers have more."""
    near = driver_capacity(matrix)
    if near < count and near < workers_capacity(matrix):
        return OnWorkers(matrix, labels, centred)
    return (OnDriverByBlock if matrix.blocks else OnDriver)(matrix, labels, centred)
