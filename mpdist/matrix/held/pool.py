"""The columns that several problems hold, each kept once and unscaled."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.execution import threads
from mpdist.matrix.held import holders
from mpdist.matrix.held.columns import Columns
from mpdist.matrix.unwrapped import Unwrapped

T = TypeVar("T")

#: With fewer entries in their columns, threads would only take turns at Python.
_WORTH_THREADS = 1 << 21
_NONE: Indices = np.zeros(0, np.int64)


def capacity(matrix: Unwrapped) -> int:
    return max(holders.driver_capacity(matrix), holders.workers_capacity(matrix))


class Pool:
    """It has one of so many equal `parts` of the memory."""

    def __init__(
        self, matrix: Unwrapped, labels: Indices, most: int | None, parts: int = 1
    ) -> None:
        self.matrix, self.labels, self._parts = matrix, labels, parts
        self._most = most or matrix.load()
        #: The most room that there has been. Workers come and go.
        self.capacity = self._part_of(near := holders.driver_capacity(matrix))
        self._driver_room = near // parts or 1
        self._holder = holders.holder_for(matrix, labels, matrix.centred, 0)
        #: The columns that each problem holds or wants.
        self.claims: dict[Hashable, Indices] = {}
        #: The columns that the last pass has kept, and their entries.
        self.kept: tuple[Indices, Array] | None = None

    def _part_of(self, count: int) -> int:
        """Columns that are used where they lie take no memory."""
        return min(count if self.matrix.in_place else count // self._parts or 1, self._most)

    @property
    def driver_room(self) -> int:
        """The columns that the driver can hold, or 0 once they have moved to the workers."""
        return 0 if isinstance(self._holder, holders.OnWorkers) else self._driver_room

    def room_now(self) -> int:
        present = self._part_of(capacity(self.matrix))
        self.capacity = max(self.capacity, present)
        return present

    def claimed(self, without: Hashable = None) -> Indices:
        each = [columns for owner, columns in self.claims.items() if owner is not without]
        return np.unique(np.concatenate([_NONE, *each]))

    def settle(self) -> None:
        """Hold what is claimed, and nothing else. Zero columns are left out."""
        if not len(claimed := self.claimed()):
            self._holder.release()
        elif not (staying := np.isin(self._holder.indices, claimed)).all():
            self._holder.keep(np.flatnonzero(staying))
        if 0 < self.driver_room < (load := self.matrix.load(claimed)) and not self.matrix.in_place:
            other = holders.holder_for(
                self.matrix, self.labels, self.matrix.centred, load * self._parts
            )
            if isinstance(other, holders.OnWorkers):
                self._holder.release()
                self._holder = other
        new, entries = np.setdiff1d(claimed, self._holder.indices, assume_unique=True), None
        if self.kept is not None and np.isin(new, self.kept[0]).all():
            entries = self.kept[1][np.searchsorted(self.kept[0], new)]
        self.kept = None
        self._holder.add(new, entries)

    def view(self, indices: Indices) -> tuple[Indices, Columns]:
        """Those of these that it holds, in the order of their atoms."""
        places = np.flatnonzero(np.isin(self._holder.indices, indices))
        return self._holder.indices[places], self._holder.columns.subset(places)

    def release(self, owner: Hashable) -> None:
        self.claims.pop(owner, None)
        if not len(self.claimed()):
            self._holder.release()
            self.kept = None


def side_by_side(
    work: Callable[[Any], T], items: Sequence[Any], columns: Sequence[Columns]
) -> list[T]:
    """Work on these held columns, on a thread for each item if that pays."""
    if all(own.in_turn and own.cost >= _WORTH_THREADS for own in columns):
        return threads.each(work, items)
    return [*map(work, items)]
