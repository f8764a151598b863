"""Paths on one matrix that go through their rounds in step, and share each pass and the held columns."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.matrix.held.pool import Pool, map_on_threads
from mpdist.matrix.pricing import Joint
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.methods.base import EarlyStopping
from mpdist.methods.working_set import tall
from mpdist.methods.working_set.held_set import PricingRequest
from mpdist.methods.working_set.rounds import Rounds
from mpdist.methods.working_set.snapshot import Snapshot
from mpdist.methods.working_set.tall import Subproblems
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate

#: The dual points of a pass and their prices may take a quarter of the memory, or so many bytes.
_FEWEST_BYTES = 64 << 20
#: Each dual point takes so many vectors over the rows, and so many over the columns.
_COPIES = 4, 6


def _pools(paths: Sequence[Subproblems], most: int | None) -> list[Pool]:
    """The pool of each path. Paths share one if their columns are centred and grouped alike."""
    kinds: dict[tuple[bool, int], int] = {}
    firsts: list[tuple[Unwrapped, Indices]] = []
    numbers = []
    for first, *_ in paths:
        matrix, labels = Unwrapped.of(first.matrix), first.atoms.labels
        centred = first.centred or matrix.centred
        numbers.append(kinds.setdefault((centred, hash(labels.tobytes())), len(kinds)))
        if len(firsts) < len(kinds):
            firsts.append((Unwrapped(matrix.inner, centred=centred), labels))
    pools = [Pool(matrix, labels, most, len(firsts)) for matrix, labels in firsts]
    return [pools[number] for number in numbers]


class PathBatch:
    def __init__(
        self,
        paths: Sequence[Subproblems],
        most: int | None,
        early_stopping: EarlyStopping | None = None,
    ) -> None:
        self.paths = [Rounds(*own) for own in zip(paths, _pools(paths, most), strict=True)]
        self._matrix, self._early_stopping = Unwrapped(self.paths[0].matrix.inner), early_stopping
        #: So many paths go at a time. It falls when their columns do not fit together.
        self.width = len(paths)

    def restore(self, snapshots: Sequence[Snapshot], width: int) -> None:
        for rounds, snapshot in zip(self.paths, snapshots, strict=True):
            rounds.restore(snapshot)
        self.width = width

    def release(self) -> None:
        for rounds in self.paths:
            rounds.held_set.release()

    def advance(self, awaited: Rounds) -> None:
        """One round of this path, and of as many others as there is room for."""
        if not any(rounds.count for rounds in self.paths) and self._from_gram():
            return
        going = self._going(awaited)
        for rounds in going:
            if rounds.count == 0:  # Samples would be read for each path anew.
                rounds.guess(sampling=len(self.paths) == 1)
        self._round(going)

    def _going(self, awaited: Rounds) -> list[Rounds]:
        """The paths of this round: those that are furthest behind. The others release their columns."""
        firsts = {own: left[0] for own in self.paths if not own.obstacle and (left := own.open())}
        order = sorted(firsts, key=lambda own: (own is not awaited, firsts[own]))[: self.width]
        for rounds in self.paths:
            if rounds not in order:
                rounds.held_set.release()
        return [rounds for rounds in self.paths if rounds in order]

    def _from_gram(self) -> bool:
        """Solve from Gram matrices, if the matrix is tall enough. Returns whether it did."""
        places = {rounds: left for rounds in self.paths if (left := rounds.open())}
        paths = [[rounds.subproblems[i] for i in own] for rounds, own in places.items()]
        if not (found := paths and tall.solve(paths, _settled_whole)):
            return False
        for (rounds, own), answers in zip(places.items(), found, strict=True):
            rounds.adopt(own, answers)
        return True

    def holding_all(self) -> list[Certificate]:
        """For one path, on a matrix so small that all its columns can be held from the start."""
        (rounds,) = self.paths
        rounds.held_set.want(np.arange(self._matrix.inner.shape[1]))
        while rounds.obstacle is None and rounds.open():
            self._round([rounds])
        return rounds.best

    def _round(self, going: Sequence[Rounds]) -> None:
        for rounds in going:
            rounds.held_set.claim()
        for pool in dict.fromkeys(rounds.held_set.pool for rounds in going):
            pool.settle()
        spaces = {rounds: rounds.begin() for rounds in going}
        self._solve(spaces)
        if requests := {rounds: asked for rounds in going if (asked := rounds.request())}:
            self._price(spaces, requests)
        outgrown = [rounds for rounds in going if rounds.held_set.obstacle]
        for rounds in outgrown:
            if len(going) == 1:
                rounds.obstacle = rounds.obstacle or rounds.held_set.obstacle
            rounds.held_set.obstacle, self.width = None, (len(going) + 1) // 2

    def _solve(self, spaces: dict[Rounds, Workspace]) -> None:
        """All paths solve their i-th value together, so that cross-validation can stop early."""
        inner = self._matrix.inner
        room = max(inner.capacity // 4, _FEWEST_BYTES) // (8 * int(np.dot(_COPIES, inner.shape)))
        turns = {own: own.solving(space, room // len(spaces)) for own, space in spaces.items()}
        coming, known = {own: next(turn, None) for own, turn in turns.items()}, 0
        while (
            index := min((i for i in coming.values() if i is not None), default=None)
        ) is not None:
            now = [own for own, i in coming.items() if i == index]
            columns = [spaces[own].columns for own in now]
            coming.update(
                zip(now, map_on_threads(_next, [turns[own] for own in now], columns), strict=True)
            )
            while self._early_stopping and known <= index and self._are_right(known):
                known += 1
                if self._early_stopping(
                    [[best.held_out for best in own.best[:known]] for own in self.paths]
                ):
                    return

    def _are_right(self, index: int) -> bool:
        return all(rounds.is_likely_right(index) for rounds in self.paths)

    def _price(
        self, spaces: dict[Rounds, Workspace], requests: dict[Rounds, PricingRequest]
    ) -> None:
        stacks = [rounds.matrix.inward(asked.stack) for rounds, asked in requests.items()]
        stack = stacks[0] if len(stacks) == 1 else np.concatenate(stacks)
        scorers = [
            (asked.scorer.scaled(rounds.matrix.factors), asked.keeping > 0)
            for rounds, asked in requests.items()
        ]
        products, kept = self._matrix.price(stack, Joint(scorers), self._keeping(requests, stack))
        each = np.split(products, np.cumsum([len(own) for own in stacks[:-1]], dtype=int))
        for (rounds, asked), own in zip(requests.items(), each, strict=True):
            rounds.held_set.pool.kept = kept
            rounds.answer(spaces[rounds], asked, rounds.matrix.outward(own), kept and kept[0])

    def _keeping(self, requests: dict[Rounds, PricingRequest], stack: Array) -> int:
        counts = [asked.keeping for asked in requests.values()]
        if len(counts) == 1 or not any(counts):
            return max(counts)
        room = max(rounds.held_set.pool.intake for rounds in requests)
        return min(sum(counts), room, self._matrix.keepable(stack))


def _next(turns: Iterator[int]) -> int | None:
    return next(turns, None)


def _settled_whole(subproblems: Subproblems) -> list[Certificate]:
    return PathBatch([subproblems], None).holding_all()
