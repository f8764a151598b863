"""The held columns from one round to the next: what comes, what goes, and whether there is room."""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix.held import holders
from mpdist.matrix.held.columns import Columns
from mpdist.matrix.pricing import Scorer
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.methods.working_set import marking
from mpdist.methods.working_set.marking import Appetite, Marks
from mpdist.methods.working_set.snapshot import Snapshot
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.problems.formulation import PrimalDual

#: Unused columns are dropped once the set would be twice as wide as high, and this many more.
_SLACK = 256
#: So many times, columns may be dropped although the subproblems' value has not fallen since the last.
_MOST_GAMBLES = 8


def capacity(matrix: Unwrapped) -> int:
    return max(holders.driver_capacity(matrix), holders.workers_capacity(matrix))


class Prices(NamedTuple):
    products: Array
    #: What each row of them must not exceed.
    bounds: Vector
    scorer: Scorer
    appetite: Appetite
    #: The columns that the pass has kept, and their entries.
    kept: tuple[Indices, Array] | None
    dense: bool


class Members:
    def __init__(self, matrix: Unwrapped, first: Subproblem[PrimalDual], most: int | None) -> None:
        self._matrix, self._atoms, self._labels = matrix, first.atoms, first.atoms.labels
        self._centred, self._one_sided = first.centred, first.problem.nonnegative
        self._most = most or first.atoms.size
        #: The most room that there has been. Workers come and go.
        self._capacity = min(holders.driver_capacity(matrix), self._most)
        self._holder = holders.holder_for(matrix, self._labels, self._centred, 0)
        self._widths = None if self._atoms.order == 1 else np.bincount(self._labels)
        #: The columns that the next round adds, and their entries if a pass has kept them.
        self.wanted: Indices = np.zeros(0, np.int64)
        self._entries: Array | None = None
        #: Atoms whose columns have proved to be zero, whatever price rounding gives them.
        self._void = self.wanted
        self.last_prune, self.gambles = math.inf, 0
        self.obstacle: str | None = None

    @property
    def indices(self) -> Indices:
        return self._holder.indices

    def _room_now(self) -> int:
        present = min(capacity(self._matrix), self._most)
        self._capacity = max(self._capacity, present)
        return present

    def want(self, columns: Indices) -> None:
        """As many of these columns' atoms as there is room for, in this order of preference."""
        atoms, first = np.unique(self._labels[columns], return_index=True)
        self.wanted = self._columns_of(atoms[np.argsort(first)], self._room_now())

    def want_those_of(self, point: Array) -> None:
        used = np.flatnonzero(point)
        self.want(used[np.argsort(-np.abs(point[used]), kind="stable")])

    def restore(self, at: Snapshot) -> None:
        self.last_prune, self.gambles = at.last_prune, at.gambles
        # There may be less memory now. The held columns go first, and pricing finds any others again.
        self.want(np.concatenate([at.held, at.wanted]))

    def release(self) -> None:
        self._holder.release()

    def fetch(self) -> Columns:
        count = len(self.indices) + len(self.wanted)
        if isinstance(self._holder, holders.OnDriver) and count > self._holder.capacity:
            self.wanted, self._entries = np.union1d(self.indices, self.wanted), None
            self._holder.release()
            self._holder = holders.holder_for(self._matrix, self._labels, self._centred, count)
        self._holder.add(self.wanted, self._entries)
        absent = np.setdiff1d(self._labels[self.wanted], self._labels[self.indices])
        self._void = np.union1d(self._void, absent)
        self.wanted, self._entries = self.wanted[:0], None
        return self._holder.columns

    def _widths_of(self, atoms: Indices) -> Indices:
        return np.ones(len(atoms), np.int64) if self._widths is None else self._widths[atoms]

    def _columns_of(self, atoms: Indices, room: int) -> Indices:
        """Those of as many of these atoms as there is room for, in increasing order."""
        fitting = atoms[np.cumsum(self._widths_of(atoms)) <= room]
        if self._widths is None:
            return np.sort(fitting)
        return np.flatnonzero(np.isin(self._labels, fitting))

    def price(self, stack: Array, bounds: Vector, used: int, *, dense: bool) -> Prices:
        """One pass. Where columns are dear, it keeps those that the next round is to add."""
        matrix, held = self._matrix, self._labels[self.indices]
        appetite, count = Appetite.of(matrix.inner.shape, len(held), used, dense=dense), 0
        floors = bounds if dense and len(held) else marking.NEARLY * bounds
        scorer = Scorer.of(stack, floors, np.append(held, self._void), self._one_sided)
        if isinstance(self._holder, holders.OnDriver) and not matrix.in_place:
            # Columns that come all at once are in the driver's memory twice more on their way.
            passing = max(1, self._holder.capacity // 2)
            count = min(appetite.most, passing, matrix.keepable(stack)) * (self._widths is None)
            count *= 4 * count >= min(appetite.most, passing)
            if count or (matrix.has_dear_columns and self._room_now() <= self._holder.capacity):
                appetite = appetite._replace(most=count or min(appetite.most, passing))
        products, kept = matrix.price(stack, scorer, count)
        return Prices(products, bounds, scorer, appetite, kept, dense)

    def choose(self, priced: Prices, used: Array, value: float) -> Marks:
        """Want the next columns, and make room for them. `value` is that of the subproblems."""
        products, kept = priced.products, priced.kept
        prices = products if self._widths is None else self._atoms.sizes(products)
        among, shape = None if kept is None else kept[0], self._matrix.inner.shape
        marks = marking.mark(priced.scorer, prices, priced.bounds, priced.appetite, shape, among)
        widths, present = self._widths_of(marks.atoms), self._room_now()
        wanted = len(self.indices) + int(widths.sum())
        if wanted > min(present, 2 * shape[0] + _SLACK):
            self._prune(prices, priced, used, value, wanted - present)
        # While workers are away, what is needed comes in all the same, and is read whenever it is used.
        needed = int(widths[: marks.violators].sum())
        room = max(present - len(self.indices), min(needed, self._capacity - len(self.indices)))
        if room < max(widths[:1].sum(), min(needed, 1 + self._capacity // 16)):
            self.obstacle = f"the working set outgrew {self._capacity} columns"
        self.wanted = self._columns_of(marks.atoms, room)
        self._entries = None if kept is None else kept[1][np.searchsorted(kept[0], self.wanted)]
        return marks

    def _prune(self, prices: Array, priced: Prices, used: Array, value: float, lack: int) -> None:
        """Drop the atoms that no solution uses. Those near their bounds stay if there is room."""
        if value < self.last_prune:
            self.last_prune, self.gambles = value - 1e-9 * abs(value), 0
        elif priced.dense or self.gambles >= _MOST_GAMBLES:
            return  # Or the same columns could come and go for ever.
        else:
            self.gambles += 1
        held = self._labels[self.indices]
        own = np.abs(prices[:, held])
        levels = np.maximum(priced.bounds, np.median(own[:, used], axis=1) if used.any() else 0)
        shares = (own / np.maximum(levels[:, None], 1e-300)).max(axis=0)
        shares[np.isin(held, held[used])] = np.inf
        near = not priced.dense and (shares < marking.NEARLY).sum() >= lack
        self._holder.keep(np.flatnonzero(shares >= (marking.NEARLY if near else 0.999)))
