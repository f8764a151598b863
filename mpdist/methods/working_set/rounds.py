"""Rounds of a working-set method, for one problem or for several that differ in one number."""

import math
from collections.abc import Sequence

import numpy as np

from mpdist._arrays import Array, Indices, Vector, norm
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.methods.working_set import scouting, tall
from mpdist.methods.working_set.marking import Marks
from mpdist.methods.working_set.members import Members
from mpdist.methods.working_set.snapshot import Iterate, Outlook, Snapshot
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.subproblems.solution import Query, Solution
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import PrimalDual

#: Checkpoints hold this text.
ROUNDING = "rounding stopped the interior-point method short of eps"
#: So many rounds in a row may mark nothing while an iteration is still on its way.
_MOST_IDLE = 10
#: The set should carry a problem if the columns outside are expected at this share of their bound.
_CARRIED = 0.85
#: Beyond that, a path is probed at these ratios of its values, until they are expected at this share.
_PROBE_RATIO, _PROBE_DEPTH = 0.8, 1.3
#: A set is far from complete while the atoms that violate are this share of those in use.
_INCOMPLETE = 0.5
#: Where a pass takes longer than so many products with the held columns, none is risked to save those.
_DEAR_PASS = 50
#: The dual points of a pass and their prices may take a quarter of the memory, or so many bytes.
_FEWEST_BYTES = 64 << 20
#: For each, that is so many vectors over the rows, and so many over the columns.
_COPIES = 4, 6


class Rounds:
    """The columns and the certificates that the problems share. Each round is one pass for all."""

    def __init__(self, subproblems: Sequence[Subproblem[PrimalDual]], most: int | None) -> None:
        self.subproblems, first = subproblems, subproblems[0]
        self._matrix, self._size = Unwrapped.of(first.matrix), first.atoms.size
        self._members = Members(self._matrix, first, most)
        origin = first.problem.origin()  # It is the same along a path.
        self.best: list[Certificate] = [origin for _ in subproblems]
        self._iterates: list[Iterate | None] = [None for _ in subproblems]
        self._dtype, self._outlook, self.count = origin.x.dtype, Outlook(), 0
        #: Why there can be no further round.
        self.obstacle: str | None = None

    def point(self, index: int) -> Array | None:
        return None if (last := self._iterates[index]) is None else last.point(self._size)

    def snapshot(self) -> Snapshot:
        return Snapshot(
            best=tuple(self.best),
            rounds=self.count,
            obstacle=self.obstacle,
            held=self._members.indices,
            wanted=self._members.wanted,
            last_prune=self._members.last_prune,
            gambles=self._members.gambles,
            iterates=tuple(self._iterates),
            outlook=self._outlook,
        )

    def restore(self, at: Snapshot) -> None:
        self.best, self.count, self.obstacle = list(at.best), at.rounds, at.obstacle
        self._iterates = [*at.iterates, *(None if x is None else Iterate.of(x) for x in at.points)]
        self._outlook = Outlook(idle=1) if at.thorough else at.outlook
        self._members.restore(at)

    def release(self) -> None:
        self._members.release()

    def _open(self) -> list[int]:
        """The problems that are not settled, from the sparsest answer to the densest."""
        found = (i for i in range(len(self.subproblems)) if not self._settled(i))
        return sorted(found, key=lambda i: -self.subproblems[i].sparsity)

    def _settled(self, i: int) -> bool:
        return self.subproblems[i].task.verdict(self.best[i]) is not None

    def advance(self) -> None:
        if self.count == 0 and self._from_gram():
            self.count += 1
            return
        if self.count == 0:
            self._guess()
        self._round()

    def _from_gram(self) -> bool:
        """Whether the matrix is tall enough for that. What it leaves unsettled has a start."""
        places = self._open()
        own = [self.subproblems[i] for i in places]
        if not (found := own and tall.solve(self._matrix, own, self._settled_whole)):
            return False
        for i, (point, best) in zip(places, found, strict=True):
            self.best[i], self._iterates[i] = best or self.best[i], Iterate.of(point)
        if left := [abs(found[places.index(i)].point) for i in self._open()]:
            self._members.want_those_of(np.max(left, axis=0))
        return True

    @classmethod
    def _settled_whole(cls, subproblems: Sequence[Subproblem[PrimalDual]]) -> list[Certificate]:
        """For problems so small that all their columns can be held from the start."""
        return cls(subproblems, None).holding_all()

    def holding_all(self) -> list[Certificate]:
        self._members.want(np.arange(self._size))
        while self.obstacle is None and self._open():
            self._round()
        return self.best

    def _guess(self) -> None:
        """The first columns are those of the start, or those that a sample of the rows shows."""
        first = self.subproblems[0]
        if (start := first.task.start) is not None and start.x.any():
            self._iterates[0] = Iterate.of(first.problem.variables.u(start.x))
            self._members.want_those_of(start.x)
            return
        self._members.want(scouting.scout(self._matrix, first.response, intercept=first.centred))
        norms = self._members.fetch().norms
        self._outlook = Outlook(crowd=scouting.crowd(norms, first.matrix.shape))

    def _round(self) -> None:
        first, members = self.subproblems[0], self._members
        columns = members.fetch()
        atoms = first.atoms.among(members.indices)
        space = Workspace(first.matrix, self._dtype, members.indices, columns, atoms, self._outlook)
        solutions = self._solve(space)
        self.count += 1
        # A new primal point may meet the bound that is there already, and then no pass is needed.
        if solutions := {i: found for i, found in solutions.items() if not self._settled(i)}:
            self._price(space, solutions)

    def _solve(self, space: Workspace) -> dict[int, Solution]:
        """As many as the held columns should carry, and a few beyond, which show the next columns."""
        places, inner = self._open(), self._matrix.inner
        if not len(space):  # All ask for the same vector.
            return {i: self.subproblems[i].solve(space, None) for i in places}
        room = max(inner.capacity // 4, _FEWEST_BYTES) // (8 * int(np.dot(_COPIES, inner.shape)))
        solutions: dict[int, Solution] = {}
        last, reach, level = None, 0.0, math.inf
        for i in places:
            own, probing = self.subproblems[i], reach > _CARRIED
            if probing and own.sparsity > _PROBE_RATIO * level and i != places[-1]:
                continue
            space.rough = probing or (len(places) == 1 and self._outlook.rough)
            # Along a path, the neighbour's new solution is a better start than its own old one.
            solutions[i] = found = own.solve(space, last or self._iterates[i] or self._iterates[0])
            self._iterates[i] = last = found.iterate(space)
            self._take(i, space, found)
            if not found.is_dense:
                lengths = (norm(query.vector, 2) / query.floor for query in found.queries)
                reach, level = self._outlook.crowd * max(lengths), own.sparsity
            if reach > _PROBE_DEPTH or len(solutions) > room:
                break
        return solutions

    def _take(self, i: int, space: Workspace, found: Solution) -> None:
        own = self.subproblems[i]
        if len(found.x):
            self.best[i] = own.with_primal(self.best[i], space, found)
        if self._settled(i) and (sparse := found.sparser()) is not None:
            self.best[i] = own.with_sparse(self.best[i], space, sparse)

    def _price(self, space: Workspace, solutions: dict[int, Solution]) -> None:
        asked = [(i, query) for i, found in solutions.items() for query in found.queries]
        stack, rows, floors = _stacked([query for _, query in asked])
        used = np.any([found.x != 0 for found in solutions.values()], axis=0)
        dense = all(found.is_dense for found in solutions.values())
        priced = self._members.price(stack, floors, int(used.sum()), dense=dense)
        for (i, query), row in zip(asked, rows, strict=True):
            self.best[i] = query.absorb(self.best[i], priced.products[row])
        for i, found in solutions.items():
            if self.subproblems[i].follows_bound:
                self._take(i, space, found)
        if self._open():
            values = (math.inf if one.value is None else one.value for one in solutions.values())
            marks = self._members.choose(priced, used, sum(values))
            self._look_ahead(space, solutions, marks, int(used.sum()))

    def _look_ahead(
        self, space: Workspace, solutions: dict[int, Solution], marks: Marks, used: int
    ) -> None:
        (crowd, rough, idle), found = self._outlook, solutions.values()
        stuck = not marks.violators and not any(map(self._settled, solutions))
        patience = 1 if all(one.is_dense for one in found) else 2
        patience = _MOST_IDLE if any(one.is_rough for one in found) else patience
        if stuck and (idle >= patience or not len(space)):
            self.obstacle = ROUNDING
        self.obstacle = self.obstacle or self._members.obstacle
        # One that stopped short by choice is not stuck: with no crowd outside, the next goes on.
        hasty = (crowd or rough) and any(one.is_rough and not one.is_spent for one in found)
        if len(space):
            cheap = self._matrix.inner.pass_cost < _DEAR_PASS * space.columns.cost
            rough = cheap and marks.violators > _INCOMPLETE * used
        else:
            rough = marks.violators > len(marks.atoms) and not marks.looks_sparse
        self._outlook = Outlook(marks.crowd, rough, idle + 1 if stuck and not hasty else 0)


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
