"""Rounds of a working-set method, for one problem or for a path of several that differ in one number."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mpdist._arrays import Array, Indices, Vector, norm
from mpdist.matrix.held.pool import Pool
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.methods.working_set import screening
from mpdist.methods.working_set.column_selection import Selection
from mpdist.methods.working_set.held_set import HeldSet, PricingRequest
from mpdist.methods.working_set.snapshot import Iterate, RoundStatistics, Snapshot
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.subproblems.solution import Query, Solution
from mpdist.methods.working_set.tall import Answer
from mpdist.methods.working_set.tuning import Growth, Roughness
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import PrimalDual

#: Checkpoints hold this text.
ROUNDING = "rounding stopped the interior-point method short of eps"
#: While an iteration has not converged, this many rounds in a row may add no column.
_MOST_IDLE = 10


class Rounds:
    """The columns and the certificates of a path.

    A round is `begin`, `solving`, `request`, a pass that other paths may share, and `answer`.
    """

    def __init__(self, subproblems: Sequence[Subproblem[PrimalDual]], pool: Pool) -> None:
        self.subproblems, first = subproblems, subproblems[0]
        self.matrix, self._size = Unwrapped.of(first.matrix), first.atoms.size
        self.held_set = HeldSet(self.matrix, first, pool)
        self.best: list[Certificate] = [one.problem.origin() for one in subproblems]
        self._iterates: list[Iterate | None] = [None for _ in subproblems]
        self._dtype, self._statistics, self.count = self.best[0].x.dtype, RoundStatistics(), 0
        #: Why there can be no further round.
        self.obstacle: str | None = None
        #: The solutions of the present round, and the problems for which its columns probably suffice.
        self._solutions: dict[int, Solution] = {}
        self._covered: set[int] = set()

    def point(self, index: int) -> Array | None:
        return None if (last := self._iterates[index]) is None else last.point(self._size)

    def snapshot(self) -> Snapshot:
        return Snapshot(
            best=tuple(self.best),
            rounds=self.count,
            obstacle=self.obstacle,
            held=self.held_set.indices,
            wanted=self.held_set.wanted,
            last_prune=self.held_set.last_prune,
            speculative_drops=self.held_set.speculative_drops,
            iterates=tuple(self._iterates),
            statistics=self._statistics,
        )

    def restore(self, at: Snapshot) -> None:
        self.best, self.count, self.obstacle = list(at.best), at.rounds, at.obstacle
        self._iterates = [*at.iterates, *(None if x is None else Iterate.of(x) for x in at.points)]
        self._statistics = RoundStatistics(idle=1) if at.thorough else at.statistics
        self.held_set.restore(at)

    def open(self) -> list[int]:
        """The problems that are not settled, from the sparsest answer to the densest."""
        found = (i for i in range(len(self.subproblems)) if not self._settled(i))
        return sorted(found, key=lambda i: -self.subproblems[i].sparsity)

    def _settled(self, i: int) -> bool:
        return self.subproblems[i].task.verdict(self.best[i]) is not None

    def is_likely_right(self, i: int) -> bool:
        """Whether its best point is proved, or is expected to be by this round."""
        return i in self._covered or self._settled(i)

    def adopt(self, places: Sequence[int], answers: Sequence[Answer]) -> None:
        """Take answers from the Gram matrix. Those that it did not prove become starting points."""
        for i, (point, best) in zip(places, answers, strict=True):
            self.best[i], self._iterates[i] = best or self.best[i], Iterate.of(point)
        if left := [abs(answers[places.index(i)].point) for i in self.open()]:
            self.held_set.want_those_of(np.max(left, axis=0))
        self.count += 1

    def guess(self, *, sampling: bool) -> None:
        """The first columns are those of the start, or those that a sample of the rows shows."""
        first = self.subproblems[0]
        if first.uses_all:
            self.held_set.want(np.arange(self._size))
        elif (start := first.task.start) is not None and start.x.any():
            self._iterates[0] = Iterate.of(first.problem.variables.u(start.x))
            self.held_set.want_those_of(start.x)
        elif sampling and first.suits_sampling:
            self.held_set.want(
                screening.screen_on_subsample(self.matrix, first.response, intercept=first.centred)
            )

    def begin(self) -> Workspace:
        """Begin a round, once the pool has the columns that were claimed."""
        first, columns = self.subproblems[0], self.held_set.fetch()
        if self.count == 0 and self._iterates[0] is None and len(columns) < self._size:
            self._statistics = RoundStatistics(
                inactive_max=screening.guess_inactive_max(columns.norms, first.matrix.shape)
            )
        indices, self._solutions, self._covered = self.held_set.indices, {}, set()
        atoms = first.atoms.among(indices)
        return Workspace(first.matrix, self._dtype, indices, columns, atoms, self._statistics)

    def solving(self, space: Workspace, room: int) -> Iterator[int]:
        """Solves the values for which the held columns probably suffice, and roughly a few smaller ones.

        It yields the number of each before it solves it. There is `room` for so many dual points.
        """
        places = self.open()
        if not len(space):  # With no columns, all usually have the same y, which is priced once.
            self._solutions = {i: self.subproblems[i].solve(space, None) for i in places}
            return
        last, price_outside, level = None, 0.0, math.inf
        for i in places:
            own, probing = self.subproblems[i], price_outside > Growth.NEAR
            if probing and own.sparsity > Roughness.PROBE_RATIO * level and i != places[-1]:
                continue
            yield i
            space.rough = probing or (len(places) == 1 and self._statistics.rough)
            # Along a path, the neighbour's new solution is a better start than its own old one.
            start = last or next(filter(None, self._iterates[i::-1]), None)
            self._solutions[i] = found = own.solve(space, start)
            self._iterates[i] = last = found.iterate(space)
            self._take(i, space, found)
            self._covered |= set() if probing else {i}
            if not found.is_dense and self._statistics.inactive_max:
                lengths = (
                    norm(query.vector, 2) / max(query.floor, 1e-150) for query in found.queries
                )
                price_outside, level = self._statistics.inactive_max * max(lengths), own.sparsity
            if price_outside > Roughness.PROBE_DEPTH or len(self._solutions) > room:
                return

    def _take(self, i: int, space: Workspace, found: Solution) -> None:
        own = self.subproblems[i]
        if len(found.x):
            self.best[i] = own.with_primal(self.best[i], space, found)
        if self._settled(i) and (sparse := found.sparser()) is not None:
            self.best[i] = own.with_sparse(self.best[i], space, sparse)

    def request(self) -> PricingRequest | None:
        """What the pass should price. None if the new points already meet the known bounds."""
        self.count += 1
        self._solutions = {i: one for i, one in self._solutions.items() if not self._settled(i)}
        if not (found := self._solutions.values()):
            return None
        stack, self._rows, floors = _stacked([query for one in found for query in one.queries])
        self._used = np.any([one.x != 0 for one in found], axis=0)
        dense = all(one.is_dense for one in found)
        return self.held_set.request(stack, floors, int(self._used.sum()), dense=dense)

    def answer(
        self, space: Workspace, asked: PricingRequest, products: Array, kept: Indices | None
    ) -> None:
        """End the round: improve the certificates by these products, and choose the next columns."""
        solutions = self._solutions
        queries = [(i, query) for i, found in solutions.items() for query in found.queries]
        for (i, query), row in zip(queries, self._rows, strict=True):
            self.best[i] = query.absorb(self.best[i], products[row])
        for i, found in solutions.items():
            if self.subproblems[i].follows_bound:
                self._take(i, space, found)
            if self._settled(i):
                self.best[i] = self.subproblems[i].problem.slimmed(self.best[i])
        if self.open():
            values = (math.inf if one.value is None else one.value for one in solutions.values())
            selection = self.held_set.choose(asked, products, kept, self._used, sum(values))
            self._look_ahead(space, selection, int(self._used.sum()))
        self._solutions = {}

    def _look_ahead(self, space: Workspace, selection: Selection, used: int) -> None:
        """Decide how accurately the next round solves, and whether the rounds are stuck."""
        (inactive_max, rough, idle), found = self._statistics, self._solutions.values()
        stuck = not selection.violators and not any(map(self._settled, self._solutions))
        patience = 1 if all(one.is_dense for one in found) else 2
        patience = _MOST_IDLE if any(one.is_rough for one in found) else patience
        if stuck and (idle >= patience or not len(space)):
            self.obstacle = ROUNDING
        # A solve that stopped early by choice is not stuck: with no violator outside, the next goes on.
        stopped_early = (inactive_max or rough) and any(
            one.is_rough and not one.is_spent for one in found
        )
        if len(space):
            cheap = self.matrix.inner.pass_cost < Roughness.COSTLY_PASS * space.columns.cost
            rough = cheap and selection.violators > Roughness.INCOMPLETE * used
        else:
            rough = selection.violators > len(selection.atoms) and not selection.looks_sparse
        self._statistics = RoundStatistics(
            selection.inactive_max, rough, idle + 1 if stuck and not stopped_early else 0
        )


def _stacked(queries: Sequence[Query]) -> tuple[Array, Indices, Vector]:
    """The distinct vectors, the row of each query, and the lowest floor of each row.

    Neighbouring problems often ask for the same vector, and all do at first.
    """
    vectors: list[Array] = []
    rows = []
    for query in queries:
        recent = range(len(vectors))[-2:]
        row = next((row for row in recent if np.array_equal(vectors[row], query.vector)), None)
        rows.append(len(vectors) if row is None else row)
        if row is None:
            vectors.append(query.vector)
    floors = np.full(len(vectors), np.inf)
    np.minimum.at(floors, rows, [query.floor for query in queries])
    return np.stack(vectors), np.array(rows), floors
