"""The placement by columns: each thread of each worker holds some whole columns."""

import math
import uuid
from dataclasses import replace
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.matrix.held import pieces, remote
from mpdist.matrix.held.forms import Batches
from mpdist.matrix.held.on_driver import OnDriver
from mpdist.matrix.held.placement import NO_COLUMNS, Placement
from mpdist.matrix.held.remote import PieceDirectory, RemoteColumns
from mpdist.matrix.operator import Operator
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.sources.windows import COLUMNS

#: A worker reads so many bytes of columns at a time. They are also the least that can move to another.
_PIECE_BYTES = 16 << 20


class OnWorkers(Placement):
    columns: RemoteColumns

    def __init__(self, matrix: Unwrapped, labels: Indices, centred: bool) -> None:
        super().__init__(matrix, labels, centred)
        assert isinstance(matrix.inner, Operator)
        self._engine, self._directory = matrix.inner.engine, PieceDirectory(matrix, self._centred)
        self._count, empty = 0, np.zeros(0)
        own: dict[str, Any] = dict.fromkeys(["means", "norms", "factors"], empty)
        own |= {"numbers": NO_COLUMNS, "slots": NO_COLUMNS}
        self.columns = RemoteColumns(length=matrix.inner.shape[0], directory=self._directory, **own)

    @staticmethod
    def capacity(matrix: Unwrapped) -> int:
        slots = matrix.inner.engine.worker_slots() if isinstance(matrix.inner, Operator) else []
        count = sum(int(remote.SHARE * slot.free_bytes) // matrix.column_bytes for slot in slots)
        # The pieces never fill every thread to the brim.
        return min(matrix.footprint(), count * 7 // 8)

    def _cut(self, indices: Indices) -> list[Indices]:
        """Into runs of whole atoms, equally many for each thread."""
        slots = self._engine.worker_slots()
        most = min(_PIECE_BYTES, min(slot.free_bytes for slot in slots) / 8 + 1)
        count = len(slots) * math.ceil(
            self._matrix.footprint(indices) * self._matrix.column_bytes / len(slots) / most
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
            max(1, OnDriver.capacity(self._matrix) // 2 // max(map(self._matrix.footprint, parts))),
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
            self._directory.pieces[number] = pieces.Piece(uuid.uuid4().hex, part, factors)
            if entries is not None:
                sent[number] = entries.picked(np.searchsorted(indices, part))
        numbers = np.repeat(list(new), list(map(len, parts)))
        slots = np.concatenate([np.arange(len(part)) for part in parts])
        means, norms = self._directory.ask(pieces.Summary(), numbers, slots, entries=sent)[0]
        own = {"means": means, "norms": norms, "numbers": numbers, "slots": slots}
        own["factors"] = np.ones(len(slots))
        both: dict[str, Any] = {
            name: np.append(vars(self.columns)[name], more) for name, more in own.items()
        }
        self.columns = replace(self.columns, **both)
        return np.concatenate(parts)

    def keep(self, places: Indices) -> None:
        super().keep(places)
        held, slots = self._directory.pieces, self.columns.slots.copy()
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
        if self._directory.pieces:
            self.keep(NO_COLUMNS)
            self._engine.pool.unpin(self._directory.owner)
