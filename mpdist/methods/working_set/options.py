"""The working-set method."""

from dataclasses import dataclass
from typing import Any

from mpdist import _checks
from mpdist.matrix.held.pool import placement_for
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.methods.base import Algorithm, EarlyStopping, Method, Paths, Solvers, Task
from mpdist.methods.gradient.options import FAST
from mpdist.methods.mirror_prox.dmp import DETERMINISTIC
from mpdist.methods.pursuit.options import PRIMAL_DUAL
from mpdist.methods.working_set.path_batch import PathBatch
from mpdist.methods.working_set.solver import WorkingSetSolver
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.methods.working_set.subproblems.dantzig import DantzigSubproblem
from mpdist.methods.working_set.subproblems.lasso import LassoSubproblem
from mpdist.methods.working_set.subproblems.pursuit import PursuitSubproblem
from mpdist.methods.working_set.subproblems.svm import SvmSubproblem
from mpdist.problems.formulation import Formulation, PrimalDual

#: A problem gets the first that accepts it.
_SUBPROBLEMS = (LassoSubproblem, DantzigSubproblem, PursuitSubproblem, SvmSubproblem)


@dataclass(frozen=True, kw_only=True)
class WorkingSet(Method):
    """Solve on a few columns in memory, and spend one pass on the certificate and the next columns.

    Its name is `working-set`. It takes the fewest passes wherever the answer is sparse.

    Args:
        max_columns: If the solution needs more columns than this, or than the memory budget holds, a
            method that holds only vectors carries on from the point reached.

    Examples:
        >>> A = mpdist.open_matrix("rademacher:500x1000")
        >>> problem = mpdist.BasisPursuit(A, A.columns([7, 40]) @ [2, -1])
        >>> result = mpdist.solve(problem, method=mpdist.WorkingSet(max_columns=100))
        >>> np.flatnonzero(result.x), result.passes < 4
        (array([ 7, 40]), True)
    """

    max_columns: int | None = None

    def __post_init__(self) -> None:
        if self.max_columns is not None:
            _checks.integer("max_columns", self.max_columns, least=1)


def _objection(problem: Formulation) -> str | None:
    found = next(filter(None, (kind.accepted(problem) for kind in _SUBPROBLEMS)), None)
    if not (found and found.variables.norm.separable()):
        return "it needs a solution with few nonzero columns, and the fit p = 2 or inf"
    if not problem.operator.has_lines:
        return "it needs columns, but this matrix has only products"
    return None


def _subproblem(task: Task) -> Subproblem[PrimalDual]:
    return next(filter(None, (kind.of(task) for kind in _SUBPROBLEMS)))


def capacity(task: Task, enough: int) -> int:
    """The columns that can be held, in the first placement that has room for `enough`."""
    matrix = Unwrapped.of(_subproblem(task).matrix)
    return placement_for(matrix, enough).capacity(matrix)


def streaming(problem: Formulation) -> Algorithm[Any]:
    """The best method that holds only vectors."""
    return next((own for own in (FAST, PRIMAL_DUAL) if not own.objection(problem)), DETERMINISTIC)


class _Solvers(Solvers):
    def __init__(
        self, options: WorkingSet, paths: Paths, early_stopping: EarlyStopping | None
    ) -> None:
        paths[0][0].problem.operator.warn_if_slow(None)
        subproblems = [list(map(_subproblem, tasks)) for tasks in paths]
        self._paths, self._batch = (
            paths,
            PathBatch(subproblems, options.max_columns, early_stopping),
        )

    def solver(self, path: int, index: int) -> WorkingSetSolver:
        fallback = streaming(self._paths[path][0].problem).by_default("the rounds could not go on")
        return WorkingSetSolver(self._batch, self._batch.paths[path], index, fallback)

    def close(self) -> None:
        self._batch.release()


def _solver(options: WorkingSet, task: Task) -> WorkingSetSolver:
    return _Solvers(options, [[task]], None).solver(0, 0)


WORKING_SETS = Algorithm("working-set", WorkingSet, _objection, _solver, _Solvers)
