"""The working-set method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.operator import Operator
from mpdist.methods.base import Method, Task
from mpdist.methods.working_set.solver import Rounds, WorkingSetSolver
from mpdist.problems.basis_pursuit import BasisPursuit

#: Beyond this, the cubic cost of the small problem is worse than any number of passes.
_MOST_COLUMNS = 6000


@dataclass(frozen=True, kw_only=True)
class WorkingSet(Method):
    """Solve on a few columns in memory, and spend one pass on the certificate and the next columns.

    Attributes:
        max_columns: If the solution needs more columns than this, or than the memory budget holds, DMP
            carries on from the point reached.
    """

    _name = "working-set"
    max_columns: int | None = None

    def __post_init__(self) -> None:
        if self.max_columns is not None:
            _checks.integer("max_columns", self.max_columns, least=1)

    def _capacity(self, task: Task[BasisPursuit], operator: Operator) -> int:
        """The columns take half of the memory for matrix data, and their factors the other half."""
        (m, n), size = operator.shape, task.problem.b.itemsize
        memory = operator.capacity // 2
        fitting = min(memory // (m * size), math.isqrt(memory // (2 * size**2)))
        return max(1, min(n, fitting, self.max_columns or _MOST_COLUMNS))

    def _bind(self, task: Task[BasisPursuit], operator: Operator) -> WorkingSetSolver:
        return next(self._bind_all([task], operator))

    def _bind_all(
        self, tasks: Sequence[Task[BasisPursuit]], operator: Operator
    ) -> Iterator[WorkingSetSolver]:
        if not operator.has_lines:
            raise InputError(
                "working-set needs columns, but this matrix has only products; use dmp"
            )
        operator.warn_if_slow(None)
        rounds = Rounds(tasks, operator, self._capacity(tasks[0], operator))
        return (WorkingSetSolver(rounds, index) for index in range(len(tasks)))
