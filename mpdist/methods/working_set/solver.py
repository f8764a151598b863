"""Rounds of a working-set method, for one problem or for several that differ in δ alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, norm
from mpdist.errors import LimitError
from mpdist.matrix.operator import Operator
from mpdist.matrix.pricing import Scorer
from mpdist.methods.base import Solver, Task
from mpdist.methods.dmp import DMP
from mpdist.methods.stages import Stages, StageState
from mpdist.methods.working_set.columns import Columns
from mpdist.methods.working_set.restricted import Proposal, propose
from mpdist.problems.base import Certificate
from mpdist.problems.basis_pursuit import BasisPursuit

#: A round adds at least this many columns, if so many are marked.
_FEWEST = 32
#: It adds all that stand out from the crowd, up to this many or to double the set.
_MOST = 256
_ROUNDING = "rounding stopped the interior-point method short of eps"
#: Where that method fails, DMP seldom does better, and gets only this many steps to try.
_LAST_CHANCE = 500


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

    def __init__(
        self, tasks: Sequence[Task[BasisPursuit]], operator: Operator, capacity: int
    ) -> None:
        self.tasks, self.operator = tasks, operator
        self.best = [task.problem._origin() for task in tasks]
        #: The last primal point of each, whether or not the bound allows its norm yet.
        self.points: list[Array | None] = [None for _ in tasks]
        self.count = 0
        #: Why there can be no further round.
        self.obstacle: str | None = None
        self._columns = Columns(operator.shape[0], capacity, tasks[0].problem.b.dtype)
        self._thorough = False
        self._wanted: tuple[Indices, Array | None] = np.zeros(0, np.int64), None
        self._last_prune = np.inf
        if (start := tasks[0].start) is not None:
            support = np.flatnonzero(start.x)
            self._wanted = np.sort(support[np.argsort(-np.abs(start.x[support]))[:capacity]]), None

    def snapshot(self) -> Snapshot:
        progress = tuple(self.best), tuple(self.points), self.count, self.obstacle
        columns = self._columns.indices, self._columns.gram, self._wanted[0]
        return Snapshot(*progress, *columns, self._thorough, self._last_prune)

    def restore(self, at: Snapshot) -> None:
        self.best, self.points = list(at.best), list(at.points)
        self.count, self.obstacle = at.rounds, at.obstacle
        self._wanted, self._thorough, self._last_prune = (
            (at.wanted, None),
            at.thorough,
            at.last_prune,
        )
        if at.obstacle is None:
            capacity = max(self._columns.capacity, len(at.held) + len(at.wanted))
            self._columns = Columns(self.operator.shape[0], capacity, self._columns.gram.dtype)
            self._columns.restore(at.held, at.gram, self.operator.columns(np.sort(at.held)))

    def advance(self) -> None:
        columns, (indices, lines) = self._columns, self._wanted
        for batch in self.operator.columns(indices) if lines is None else [(indices, lines)]:
            columns.add(*batch)
        self._wanted = indices[:0], None
        proposals = {i: self._propose(i) for i in range(len(self.tasks)) if not self._settled(i)}
        # A new primal point may meet the bound that is there already, and then no pass is needed.
        proposals = {i: proposal for i, proposal in proposals.items() if not self._settled(i)}
        self.count += 1
        if proposals:
            self._price(proposals)

    def _settled(self, i: int) -> bool:
        problem, eps, *_ = self.tasks[i]
        return problem._verdict(self.best[i], eps, self.operator) is not None

    def _propose(self, i: int) -> Proposal:
        problem = self.tasks[i].problem
        if not len(self._columns):
            return Proposal(np.zeros(0), residuals=[problem._first_dual()])
        proposal = propose(problem, self.tasks[i].eps, self._columns, thorough=self._thorough)
        self.best[i] = self._with_primal(i, proposal.x)
        return proposal

    def _with_primal(self, i: int, x: Array) -> Certificate:
        problem = self.tasks[i].problem
        x = np.maximum(x, 0) if problem.nonnegative else x
        self.points[i] = point = np.zeros(self.operator.shape[1], problem.b.dtype)
        point[self._columns.indices] = x
        return problem._with_primal(self.best[i], point, x @ self._columns.lines, 1.0)

    def _price(self, proposals: dict[int, Proposal]) -> None:
        columns, problem = self._columns, self.tasks[0].problem
        # Orthogonality holds only to rounding, and noise must not mark a column.
        noise = 1e-12 * columns.norms.max(initial=0)
        priced = [
            (i, y, floor, vouches)
            for i, proposal in proposals.items()
            for y, floor, vouches in (
                *((y, 1 + 1e-9, True) for y in proposal.duals),
                *((r, noise * norm(r, 2), proposal.sharp) for r in proposal.residuals),
            )
        ]
        stack = np.stack([y for _, y, _, _ in priced])
        floors = np.array([floor for _, _, floor, _ in priced])
        scorer = Scorer.of(stack, floors, columns.indices, problem.nonnegative)
        most = max(_MOST, len(columns))
        products, kept = self.operator.price(stack, scorer, most)
        for (i, y, _, vouches), aty in zip(priced, products, strict=True):
            own = self.tasks[i].problem
            better = own._with_dual(self.best[i], y, aty)[0]
            if vouches or not own._is_hopeless(better, self.operator):
                self.best[i] = better
        for i, proposal in proposals.items():
            if len(proposal.x):
                self.best[i] = self._with_primal(i, proposal.x)
        if not all(map(self._settled, proposals)):
            marked = self._marked(scorer, products, most, None if kept is None else kept[0])
            marked = np.sort(marked[: self._make_room(len(marked), proposals, products)])
            self._wanted = (
                marked,
                None if kept is None else kept[1][np.searchsorted(kept[0], marked)],
            )

    def _marked(self, scorer: Scorer, products: Array, most: int, among: Indices | None) -> Indices:
        """The columns to add, best first."""
        scores = scorer(products, 0)
        marked = np.flatnonzero(scores) if among is None else among[scores[among] > 0]
        # Most columns meet a dual point by chance, like normal numbers. Few of those pass this level.
        deviation = float(np.median(np.abs(products[0]))) / 0.6745 / scorer.sizes[0]
        crowd = deviation * math.sqrt(2 * math.log(max(len(scores) / 64, 200)))
        count = min(most, max(_FEWEST, len(self._columns) // 2, int((scores > crowd).sum())))
        stuck = not len(marked)
        if stuck and (self._thorough or not len(self._columns)):
            self.obstacle = _ROUNDING
        self._thorough = stuck
        return marked[np.argsort(-scores[marked], kind="stable")[:count]]

    def _make_room(self, count: int, proposals: dict[int, Proposal], products: Array) -> int:
        """Drop columns that no solution uses, if the set is full or has become wide. Return the room."""
        columns, m = self._columns, self.operator.shape[0]
        crowded = len(columns) + count > min(columns.capacity, 2 * m + _MOST)
        objective = sum(norm(proposal.x, 1) for proposal in proposals.values() if proposal.duals)
        # Only after progress, or the same columns could come and go for ever.
        if crowded and all(p.duals for p in proposals.values()) and objective < self._last_prune:
            self._last_prune = objective * (1 - 1e-9)
            used = np.any([proposal.x != 0 for proposal in proposals.values()], axis=0)
            nearly = np.abs(products[:, columns.indices]).max(axis=0) > 0.999
            columns.keep(np.flatnonzero(used | nearly))
        room = columns.capacity - len(columns)
        if room < min(count, 1 + columns.capacity // 16):
            self.obstacle = f"the working set outgrew {columns.capacity} columns"
        return room

    def release(self) -> None:
        self._columns = Columns(0, 0, np.dtype(float))


@dataclass(frozen=True, slots=True)
class RoundState:
    best: Certificate
    stages: int
    rounds: Snapshot
    #: The state of DMP, once it has taken over.
    streaming: StageState | None = None


@dataclass
class WorkingSetSolver(Solver[RoundState]):
    state_kind = RoundState
    rounds: Rounds
    index: int
    _dmp: Stages | None = field(default=None, init=False)

    def start(self) -> RoundState:
        if self.rounds.count == 0:
            self.rounds.advance()
        return RoundState(self.rounds.best[self.index], self.rounds.count, self.rounds.snapshot())

    def resume(self, state: RoundState) -> None:
        self.rounds.restore(state.rounds)
        self._dmp = (
            DMP()._bind(self.rounds.tasks[self.index], self.rounds.operator)
            if state.streaming
            else None
        )

    def step(self, state: RoundState) -> RoundState:
        rounds = self.rounds
        if rounds.obstacle is None:
            rounds.advance()
            return RoundState(rounds.best[self.index], rounds.count, rounds.snapshot())
        if self._dmp is None or state.streaming is None:
            rounds.release()
            task, point = rounds.tasks[self.index], rounds.points[self.index]
            start = (
                state.best
                if point is None
                else replace(state.best, x=task.problem._unweighted(point))
            )
            self._dmp = replace(
                DMP()._bind(task._replace(start=start), rounds.operator), origin=state.best
            )
            streaming = self._dmp.start()
        elif rounds.obstacle == _ROUNDING and state.streaming.steps >= _LAST_CHANCE:
            raise LimitError("the matrix is too ill-conditioned for this fit (raise delta or eps)")
        else:
            streaming = self._dmp.step(state.streaming)
        return RoundState(
            streaming.best, rounds.count + streaming.stages, rounds.snapshot(), streaming
        )

    def known(self) -> Certificate:
        return self.rounds.best[self.index]

    def remark(self, state: RoundState) -> str:
        return f"{state.rounds.obstacle}, so dmp carried on from there" if state.streaming else ""
