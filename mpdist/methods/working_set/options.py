"""The working-set method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mpdist import _checks
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.base import Method, Task
from mpdist.methods.dmp import DMP
from mpdist.methods.gradient import FastGradient
from mpdist.methods.working_set import masters
from mpdist.methods.working_set.rounds import Rounds
from mpdist.methods.working_set.solver import WorkingSetSolver
from mpdist.problems.base import Problem
from mpdist.problems.lasso import Lasso

#: Beyond this, the cubic cost of the small problem is worse than any number of passes.
_MOST_COLUMNS = 6000


@dataclass(frozen=True, kw_only=True)
class WorkingSet(Method):
    """Solve on a few columns in memory, and spend one pass on the certificate and the next columns.

    Attributes:
        max_columns: If the solution needs more columns than this, or than the memory budget holds, DMP
            or the fast gradient method carries on from the point reached.
    """

    _name = "working-set"
    max_columns: int | None = None

    def __post_init__(self) -> None:
        if self.max_columns is not None:
            _checks.integer("max_columns", self.max_columns, least=1)

    def _misfit(self, problem: Problem, operator: LinearMap) -> str | None:
        if masters.kind_for(problem) is None:
            return "it needs a solution with few nonzero columns, and the fit p = 2 or inf"
        return None if operator.has_lines else "it needs columns, but this matrix has only products"

    def _masters(self, tasks: Sequence[Task[Any]], operator: LinearMap) -> list[masters.Master]:
        kind = masters.kind_for(tasks[0].problem)
        assert kind is not None
        return [kind(task, operator) for task in tasks]

    def _capacity(self, task: Task[Any], operator: LinearMap) -> int:
        """The columns take half of the memory for matrix data, and their factors the other half."""
        m, n = self._masters([task], operator)[0].matrix.shape
        size, memory = task.problem._origin().x.itemsize, operator.capacity // 2
        fitting = min(memory // (m * size), math.isqrt(memory // (2 * size**2)))
        return int(max(1, min(n, fitting, self.max_columns or _MOST_COLUMNS)))

    def _bind(self, task: Task[Any], operator: LinearMap) -> WorkingSetSolver:
        return next(self._bind_all([task], operator))

    def _bind_all(
        self, tasks: Sequence[Task[Any]], operator: LinearMap
    ) -> Iterator[WorkingSetSolver]:
        operator.warn_if_slow(None)
        rounds = Rounds(self._masters(tasks, operator), self._capacity(tasks[0], operator))
        fallback = streaming(tasks[0].problem)
        return (WorkingSetSolver(rounds, index, fallback) for index in range(len(tasks)))


def streaming(problem: Problem) -> Method:
    """The best method that holds only vectors."""
    return FastGradient() if isinstance(problem, Lasso) else DMP()
