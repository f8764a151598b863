"""The working set of one path: which columns are added and dropped, within the memory budget."""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix.held.columns import Columns
from mpdist.matrix.held.pool import Pool
from mpdist.matrix.pricing import Scorer
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.methods.working_set import column_selection
from mpdist.methods.working_set.column_selection import GrowthLimits, Selection
from mpdist.methods.working_set.snapshot import Snapshot
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.tuning import Growth
from mpdist.problems.formulation import PrimalDual

_NONE: Indices = np.zeros(0, np.int64)


class PricingRequest(NamedTuple):
    """What is asked of a pass."""

    #: The dual points, one a row.
    stack: Array
    #: What each row of the products must not exceed.
    bounds: Vector
    scorer: Scorer
    limits: GrowthLimits
    #: How many columns the pass should keep as they go by.
    keeping: int
    #: Whether all dual points came from a dense method.
    dense: bool


class HeldSet:
    def __init__(self, matrix: Unwrapped, first: Subproblem[PrimalDual], pool: Pool) -> None:
        self._matrix, self._atoms, self._labels = matrix, first.atoms, first.atoms.labels
        self.pool, self._one_sided = pool, first.problem.nonnegative
        self._widths = None if self._atoms.order == 1 else np.bincount(self._labels)
        #: The columns that it holds, and those that the next round adds.
        self.indices, self.wanted = _NONE, _NONE
        #: Atoms whose columns have proved to be zero, whatever price rounding gives them.
        self._void = _NONE
        self.last_prune, self.speculative_drops = math.inf, 0
        self.obstacle: str | None = None

    def want(self, columns: Indices) -> None:
        """Have the next round add the atoms of these columns, in this order of preference."""
        self.wanted = columns

    def want_those_of(self, point: Array) -> None:
        used = np.flatnonzero(point)
        self.want(used[np.argsort(-np.abs(point[used]), kind="stable")])

    def restore(self, at: Snapshot) -> None:
        self.last_prune, self.speculative_drops = at.last_prune, at.speculative_drops
        self.release()
        # There may be less memory now. The held columns go first, and pricing finds any others again.
        self.want(np.concatenate([at.held, at.wanted]))

    def release(self) -> None:
        """Free the memory of its columns. It remembers them, and `claim` fetches them again."""
        self.indices, self.wanted = _NONE, np.concatenate([self.indices, self.wanted])
        self.pool.release(self)

    def claim(self) -> None:
        """Ask the pool for as many wanted columns as fit, unless `choose` has already done so."""
        if self not in self.pool.claims:
            atoms, first = np.unique(self._labels[self.wanted], return_index=True)
            atoms = atoms[np.argsort(first)]
            footprint, costs = self._footprints(atoms)
            self._take(atoms[np.cumsum(costs) <= max(self.pool.room_now() - footprint, 0)])

    def _take(self, atoms: Indices) -> None:
        single, factors = self._widths is None, self._matrix.factors
        columns = np.sort(atoms) if single else np.flatnonzero(np.isin(self._labels, atoms))
        self.wanted = columns if factors is None else columns[factors[columns] != 0]
        self.pool.claims[self] = np.concatenate([self.indices, self.wanted])

    def fetch(self) -> Columns:
        """The columns that it claimed, once `Pool.settle` has read them."""
        self.indices, columns = self.pool.view(self.pool.claims[self])
        absent = np.setdiff1d(self._labels[self.wanted], self._labels[self.indices])
        self._void, self.wanted = np.union1d(self._void, absent), _NONE
        self.pool.claims[self], factors = self.indices, self._matrix.factors
        return columns if factors is None else columns.rescaled(factors[self.indices])

    def _widths_of(self, atoms: Indices) -> Indices:
        return np.ones(len(atoms), np.int64) if self._widths is None else self._widths[atoms]

    def _footprints(self, atoms: Indices) -> tuple[int, Indices]:
        """The columns that the pool has, and those that each of these atoms would add."""
        matrix, costs = self.pool.matrix, self._widths_of(atoms)
        if matrix.footprints is not None:
            costs = np.bincount(self._labels, matrix.footprints)[atoms].astype(np.int64)
        if not len(others := self.pool.claimed(without=self)):
            return matrix.footprint(self.indices), costs
        costs = costs * ~np.isin(atoms, self._labels[others])
        return matrix.footprint(np.union1d(others, self.indices)), costs

    def request(self, stack: Array, bounds: Vector, used: int, *, dense: bool) -> PricingRequest:
        """Where single columns are costly to read, the pass keeps those that the next round adds."""
        matrix, held = self._matrix, self._labels[self.indices]
        limits, count = GrowthLimits.of(matrix.inner.shape, len(held), used, dense=dense), 0
        floors = bounds if dense and len(held) else Growth.NEAR * bounds
        scorer = Scorer.of(stack, floors, np.append(held, self._void), self._one_sided)
        if most := min(limits.most, self.pool.intake):
            count = min(most, matrix.keepable(stack)) * (self._widths is None)
            count *= 4 * count >= most
            if count or (matrix.has_costly_columns and not self.pool.can_move):
                limits = limits._replace(most=count or most)
        return PricingRequest(stack, bounds, scorer, limits, count, dense)

    def choose(
        self,
        asked: PricingRequest,
        products: Array,
        kept: Indices | None,
        used: Array,
        value: float,
    ) -> Selection:
        """Claim the next columns, and make room for them. `value` is that of the subproblems."""
        prices, shape = products, self._matrix.inner.shape
        if self._widths is not None:
            prices = self._atoms.sizes(np.maximum(products, 0) if self._one_sided else products)
        among = kept if asked.keeping else None
        selection = column_selection.select_atoms(
            asked.scorer, prices, asked.bounds, asked.limits, shape, among
        )
        (footprint, costs), present = self._footprints(selection.atoms), self.pool.room_now()
        if footprint + costs.sum() > present:
            self._prune(prices, asked, used, value)
            footprint, costs = self._footprints(selection.atoms)
        # If workers have left, the violators are claimed all the same. Columns for which there is no
        # room are then read again whenever they are used.
        needed, most = int(costs[: selection.violators].sum()), self.pool.peak_room
        room = max(present - footprint, min(needed, most - footprint))
        if room < max(costs[:1].sum(), min(needed, 1 + most // 16)):
            self.obstacle = f"the working set outgrew {most} columns"
        self._take(selection.atoms[np.cumsum(costs) <= room])
        return selection

    def _prune(self, prices: Array, asked: PricingRequest, used: Array, value: float) -> None:
        """Drop the atoms that no solution uses, unless their prices are at their bounds."""
        if value < self.last_prune:
            self.last_prune, self.speculative_drops = value - 1e-9 * abs(value), 0
        elif asked.dense or self.speculative_drops >= Growth.MOST_DROPS:
            return  # Or the same columns could come and go for ever.
        else:
            self.speculative_drops += 1
        held = self._labels[self.indices]
        own = np.abs(prices[:, held])
        levels = np.maximum(asked.bounds, np.median(own[:, used], axis=1) if used.any() else 0)
        shares = (own / np.maximum(levels[:, None], 1e-150)).max(axis=0)
        shares[np.isin(held, held[used])] = np.inf
        self.indices = self.indices[shares >= 0.999]
