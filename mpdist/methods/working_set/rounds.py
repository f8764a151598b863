"""Rounds of a working-set method, for one problem or for several that differ in one number."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.matrix.pricing import Scorer
from mpdist.methods.working_set.columns import Columns
from mpdist.methods.working_set.subproblems.base import Solution, Subproblem
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import PrimalDual

#: A round adds at least this many columns or groups, if so many are marked.
_FEWEST = 32
#: It adds all that stand out from the crowd, up to this many columns or to double the set.
_MOST = 256
ROUNDING = "rounding stopped the interior-point method short of eps"


class Snapshot(NamedTuple):
    """`Rounds` between two rounds. The columns themselves can be read again."""

    best: tuple[Certificate, ...]
    points: tuple[Array | None, ...]
    rounds: int
    obstacle: str | None
    held: Indices
    #: Kept, because its rounding depends on the order in which the columns came.
    gram: Array
    wanted: Indices
    thorough: bool
    last_prune: float


class Rounds:
    """The columns and the certificates that the problems share. Each round is one pass for all."""

    def __init__(self, subproblems: Sequence[Subproblem[PrimalDual]], capacity: int) -> None:
        self.subproblems, first = subproblems, subproblems[0]
        self._matrix, self._atoms, self._labels = first.matrix, first.atoms, first.atoms.labels
        self.best: list[Certificate] = [one.problem.origin() for one in subproblems]
        #: The last primal point of each, whether or not it has improved the certificate yet.
        self.points: list[Array | None] = [None for _ in subproblems]
        self.count = 0
        #: Why there can be no further round.
        self.obstacle: str | None = None
        self._columns = self._empty(capacity)
        self._thorough = False
        self._wanted: tuple[Indices, Array | None] = np.zeros(0, np.int64), None
        self._last_prune = np.inf
        if (start := first.task.start) is not None:
            sizes = self._atoms.sizes(start.x)
            ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
            self._wanted = self._members(ranked, capacity), None

    def _empty(self, capacity: int) -> Columns:
        dtype, centred = self.best[0].x.dtype, self.subproblems[0].centred
        return Columns(self._matrix.shape[0], capacity, dtype, centred=centred)

    def snapshot(self) -> Snapshot:
        progress = tuple(self.best), tuple(self.points), self.count, self.obstacle
        columns = self._columns.indices, self._columns.gram, self._wanted[0]
        return Snapshot(*progress, *columns, self._thorough, self._last_prune)

    def restore(self, at: Snapshot) -> None:
        self.best, self.points = list(at.best), list(at.points)
        self.count, self.obstacle = at.rounds, at.obstacle
        self._wanted = (at.wanted, None)
        self._thorough = at.thorough
        self._last_prune = at.last_prune
        if at.obstacle is None:
            self._columns = self._empty(max(self._columns.capacity, len(at.held) + len(at.wanted)))
            self._columns.restore(at.held, at.gram, self._matrix.columns(np.sort(at.held)))

    def release(self) -> None:
        self._columns = self._empty(0)

    def advance(self) -> None:
        columns, (indices, lines) = self._columns, self._wanted
        for batch in self._matrix.columns(indices) if lines is None else [(indices, lines)]:
            columns.add(*batch)
        self._wanted, last = (indices[:0], None), np.zeros(len(columns))
        solutions: dict[int, Solution] = {}
        for i in [i for i in range(len(self.subproblems)) if not self._settled(i)]:
            # Along a path, the neighbour's new solution is a better start than its own old one.
            if not solutions and (point := self.points[i]) is not None:
                last = point[columns.indices]
            solutions[i] = self.subproblems[i].solve(columns, last, thorough=self._thorough)
            self._take(i, solutions[i])
            last = solutions[i].x
        # A new primal point may meet the bound that is there already, and then no pass is needed.
        solutions = {i: found for i, found in solutions.items() if not self._settled(i)}
        self.count += 1
        if solutions:
            self._price(solutions)

    def _settled(self, i: int) -> bool:
        return self.subproblems[i].task.verdict(self.best[i]) is not None

    def _take(self, i: int, found: Solution) -> None:
        own, columns = self.subproblems[i], self._columns
        if len(found.x):
            self.points[i] = point = self._spread(found.x)
            self.best[i] = own.with_primal(self.best[i], point, columns)
        if self._settled(i) and (sparse := found.sparser()) is not None:
            self.best[i] = own.with_sparse(self.best[i], self._spread(sparse), columns)

    def _spread(self, x: Array) -> Array:
        point = np.zeros(self._atoms.size, self.best[0].x.dtype)
        point[self._columns.indices] = x
        return point

    def _price(self, solutions: dict[int, Solution]) -> None:
        columns, single = self._columns, self._atoms.order == 1
        # Problems often ask for the same vector, and all do at first.
        rows: dict[bytes, int] = {}
        asked = [
            (i, query, rows.setdefault(query.vector.tobytes(), len(rows)))
            for i, found in solutions.items()
            for query in found.queries
        ]
        stack = np.stack(list({row: query.vector for _, query, row in asked}.values()))
        floors = np.full(len(stack), np.inf)
        np.minimum.at(floors, [row for *_, row in asked], [query.floor for _, query, _ in asked])
        one_sided = self.subproblems[0].problem.nonnegative
        scorer = Scorer.of(stack, floors, self._labels[columns.indices], one_sided)
        most = max(_MOST, len(columns))
        products, kept = self._matrix.price(stack, scorer if single else None, most)
        for i, query, row in asked:
            self.best[i] = query.absorb(self.best[i], products[row])
        for i, found in solutions.items():
            self._take(i, found)
        if not all(map(self._settled, solutions)):
            prices = products if single else self._atoms.sizes(products)
            marked = self._marked(scorer, prices, most, None if kept is None else kept[0])
            binding = (np.abs(prices) > 0.999 * floors[:, None]).sum(axis=0) > 0
            marked = self._members(marked, self._make_room(marked, solutions, binding))
            self._wanted = (
                marked,
                None if kept is None else kept[1][np.searchsorted(kept[0], marked)],
            )

    def _widths(self, atoms: Indices) -> Indices:
        return np.bincount(self._labels)[atoms]

    def _members(self, atoms: Indices, room: int) -> Indices:
        """The columns of as many of these atoms as there is room for, in increasing order."""
        fitting = atoms[np.cumsum(self._widths(atoms)) <= room]
        return np.flatnonzero(np.isin(self._labels, fitting))

    def _marked(self, scorer: Scorer, prices: Array, most: int, among: Indices | None) -> Indices:
        """The atoms to add, best first."""
        scores, width = scorer(prices, 0), self._atoms.size / self._atoms.count
        marked = np.flatnonzero(scores) if among is None else among[scores[among] > 0]
        # Most columns meet a dual point by chance, like normal numbers. Few of those pass this level.
        deviation = float(np.median(np.abs(prices[0]))) / 0.6745 / scorer.sizes[0]
        crowd = deviation * math.sqrt(2 * math.log(max(len(scores) / 64, 200)) / width)
        count = max(_FEWEST, int(len(self._columns) / width) // 2, int((scores > crowd).sum()))
        stuck = not len(marked)
        if stuck and (self._thorough or not len(self._columns)):
            self.obstacle = ROUNDING
        self._thorough = stuck
        return marked[
            np.argsort(-scores[marked], kind="stable")[: min(count, math.ceil(most / width))]
        ]

    def _make_room(self, marked: Indices, solutions: dict[int, Solution], binding: Array) -> int:
        """Drop columns that no solution uses, if the set is full or has become wide. Return the room."""
        columns, m, widths = self._columns, self._matrix.shape[0], self._widths(marked)
        crowded = len(columns) + widths.sum() > min(columns.capacity, 2 * m + _MOST)
        value = sum(
            math.inf if found.value is None else found.value for found in solutions.values()
        )
        # Only after progress, or the same columns could come and go for ever.
        if crowded and value < self._last_prune:
            self._last_prune = value - 1e-9 * abs(value)
            held = self._labels[columns.indices]
            used = held[np.any([found.x != 0 for found in solutions.values()], axis=0)]
            columns.keep(np.flatnonzero(np.isin(held, used) | binding[held]))
        room = columns.capacity - len(columns)
        if room < max(widths[:1].sum(), min(widths.sum(), 1 + columns.capacity // 16)):
            self.obstacle = f"the working set outgrew {columns.capacity} columns"
        return room
