"""Who does which job.

A thread's *share* of a request is a list of jobs, whose results are summed from left to right. So its
owner may do just the first few, and others one each of the rest: the sum keeps every bit.
"""

import itertools
import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from mpdist.execution.jobs import Job

#: Jobs move only if that saves this fraction of a pass, and this many seconds.
_WORTH, _WORTH_SECONDS = 0.1, 0.03
#: A worker's first pass loads or compiles the kernels, so it counts only if it took longer than this.
_START_UP = 20.0

_numbers = itertools.count()


@dataclass(frozen=True, eq=False)
class Assignment:
    """Jobs that one thread of a worker does and sums."""

    address: str
    jobs: Sequence[Job]
    number: int = field(default_factory=lambda: next(_numbers))

    @property
    def size(self) -> int:
        return sum(map(_size, self.jobs))


def _size(job: Job) -> int:
    return math.prod(job.window.shape)


class Speeds:
    """The seconds that each worker takes for an entry of a pass."""

    def __init__(self) -> None:
        self._pace: dict[str, float] = {}
        self._warm: set[str] = set()

    def record(self, timings: Sequence[tuple[Assignment, float]], known: Collection[str]) -> None:
        totals: dict[str, tuple[float, int]] = {}
        for assignment, seconds in timings:
            time, size = totals.get(assignment.address, (0.0, 0))
            totals[assignment.address] = time + seconds, size + assignment.size
        fresh = {
            address: time / size
            for address, (time, size) in totals.items()
            if size and (address in self._warm or time > _START_UP)
        }
        self._warm = (self._warm | totals.keys()) & set(known)
        if not fresh:
            return
        typical = statistics.median(fresh.values())
        # A worker that was given nothing is gradually forgiven, and so gets tried again.
        idle = {a: 0.8 * p + 0.2 * typical for a, p in self._pace.items() if a in known}
        self._pace = idle | {a: (p + self._pace.get(a, p)) / 2 for a, p in fresh.items()}

    def paces(self, addresses: Sequence[str]) -> list[float]:
        typical = statistics.median(self._pace.values() or [0.0])
        return [self._pace.get(address, typical) for address in addresses]


def balance(
    shares: Sequence[tuple[int, Sequence[Job]]], addresses: Sequence[str], paces: Sequence[float]
) -> list[list[Assignment]]:
    """Assignments for each (owner, jobs), where threads are numbered as in `addresses` and `paces`.

    The thread that would finish last hands its last job on, for as long as that helps.
    """
    whole = [[Assignment(addresses[owner], jobs)] for owner, jobs in shares]
    pace, ends = np.array(paces), np.zeros(len(paces))
    for (owner, _), (assignment,) in zip(shares, whole, strict=True):
        ends[owner] = assignment.size * pace[owner]
    if (before := ends.max()) < _WORTH_SECONDS:
        return whole
    kept = {owner: list(jobs) for owner, jobs in shares}
    given: dict[int, list[Assignment]] = {owner: [] for owner in kept}
    while kept.get(last := int(ends.argmax())):
        new_ends = ends + _size(kept[last][-1]) * pace
        if new_ends[taker := int(new_ends.argmin())] >= ends[last]:
            break
        job = kept[last].pop()
        ends[last], ends[taker] = ends[last] - _size(job) * pace[last], new_ends[taker]
        given[last].insert(0, Assignment(addresses[taker], [job]))
    if before - ends.max() < max(_WORTH * before, _WORTH_SECONDS):
        return whole
    return [
        [Assignment(addresses[owner], kept[owner])] * bool(kept[owner]) + given[owner]
        for owner, _ in shares
    ]
