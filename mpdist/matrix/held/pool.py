"""The columns that several problems hold, each kept once and unscaled, and where they are placed."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.execution import threads
from mpdist.matrix.held.columns import Columns
from mpdist.matrix.held.on_driver import OnDriver
from mpdist.matrix.held.on_workers import OnWorkers
from mpdist.matrix.held.placement import NO_COLUMNS, Placement
from mpdist.matrix.unwrapped import Unwrapped

T = TypeVar("T")

#: In order of preference. A pool moves down this list when its columns outgrow a placement.
PLACEMENTS: tuple[type[Placement], ...] = (OnDriver, OnWorkers)
#: Below this many held entries for each path, the GIL cancels the gain from threads.
_WORTH_THREADS = 1 << 21


def placement_for(
    matrix: Unwrapped, count: int, among: Sequence[type[Placement]] = PLACEMENTS
) -> type[Placement]:
    """The first that has room for so many columns, or else the one with the most room."""
    fitting = next((kind for kind in among if kind.capacity(matrix) >= count), None)
    return fitting or max(among, key=lambda kind: kind.capacity(matrix))


class Pool:
    """Each path writes its `claims`, `settle` reads or drops columns to match, and `view` gives them.

    A pool gets 1/`parts` of the memory, and holds no more than `most` columns.
    """

    def __init__(
        self, matrix: Unwrapped, labels: Indices, most: int | None, parts: int = 1
    ) -> None:
        self.matrix, self.labels, self._parts = matrix, labels, parts
        self._most = most or matrix.footprint()
        #: The present placement's class, and those that it may still move to.
        self._kinds = PLACEMENTS
        self._placement = PLACEMENTS[0].of(matrix, labels, matrix.centred)
        #: The most room that there has been. Workers come and go.
        self.peak_room = self._part_of(self._placement.capacity(matrix))
        #: The columns that each problem holds or wants.
        self.claims: dict[Hashable, Indices] = {}
        #: The columns that the last pass has kept, and their entries.
        self.kept: tuple[Indices, Array] | None = None

    def _part_of(self, count: int) -> int:
        """Columns that are used where they lie take no memory."""
        return min(count if self.matrix.in_place else count // self._parts or 1, self._most)

    def room_now(self) -> int:
        """How many columns it could hold, in whichever placement has the most room."""
        present = self._part_of(max(kind.capacity(self.matrix) for kind in PLACEMENTS))
        self.peak_room = max(self.peak_room, present)
        return present

    @property
    def _room_here(self) -> int:
        return self._placement.capacity(self.matrix) // self._parts or 1

    @property
    def intake(self) -> int:
        """How many columns a pass may hand over. On their way they are in memory twice more."""
        return max(1, self._room_here // 2) if self._placement.takes_from_pass else 0

    @property
    def can_move(self) -> bool:
        """Whether another placement has more room than the present one."""
        return self.room_now() > self._room_here

    def claimed(self, without: Hashable = None) -> Indices:
        each = [columns for owner, columns in self.claims.items() if owner is not without]
        return np.unique(np.concatenate([NO_COLUMNS, *each]))

    def settle(self) -> None:
        """Hold what is claimed, and nothing else. Zero columns are left out."""
        if not len(claimed := self.claimed()):
            self._placement.release()
        elif not (staying := np.isin(self._placement.indices, claimed)).all():
            self._placement.keep(np.flatnonzero(staying))
        self._move_if_full(self.matrix.footprint(claimed))
        new, entries = np.setdiff1d(claimed, self._placement.indices, assume_unique=True), None
        if self.kept is not None and np.isin(new, self.kept[0]).all():
            entries = self.kept[1][np.searchsorted(self.kept[0], new)]
        self.kept = None
        self._placement.add(new, entries)

    def _move_if_full(self, footprint: int) -> None:
        if len(self._kinds) == 1 or self.matrix.in_place or footprint <= self._room_here:
            return
        kind = placement_for(self.matrix, footprint * self._parts, self._kinds)
        if place := self._kinds.index(kind):
            self._placement.release()
            self._kinds = self._kinds[place:]
            self._placement = kind.of(self.matrix, self.labels, self.matrix.centred)

    def view(self, indices: Indices) -> tuple[Indices, Columns]:
        """Those of these that it holds, in the order of their atoms."""
        places = np.flatnonzero(np.isin(self._placement.indices, indices))
        return self._placement.indices[places], self._placement.columns.subset(places)

    def release(self, owner: Hashable) -> None:
        self.claims.pop(owner, None)
        if not len(self.claimed()):
            self._placement.release()
            self.kept = None


def map_on_threads(
    work: Callable[[Any], T], items: Sequence[Any], columns: Sequence[Columns]
) -> list[T]:
    """Work on these held columns, on a thread for each item if that pays."""
    if all(own.is_sequential and own.cost >= _WORTH_THREADS for own in columns):
        return threads.each(work, items)
    return [*map(work, items)]
