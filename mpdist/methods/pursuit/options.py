"""The options of the primal-dual method for the ℓ2 fit."""

from dataclasses import dataclass

from mpdist.methods.base import Algorithm, Method, Task
from mpdist.methods.pursuit.solver import PdhgSolver
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class PDHG(Method):
    """The primal-dual hybrid gradient method for basis pursuit with the ℓ2 fit. Its name is `pdhg`.

    It holds only vectors and needs only products, so it suits operators and dense answers. It has no
    options.

    Examples:
        >>> A = np.random.default_rng(0).standard_normal((30, 100))
        >>> problem = mpdist.BasisPursuit(A, 2 * A[:, 7] - A[:, 40], delta=0.01)
        >>> mpdist.solve(problem, method=mpdist.PDHG()).x[[7, 40]].round(1)
        array([ 2., -1.])
    """


def _objection(problem: Formulation) -> str | None:
    if isinstance(problem, Constrained) and problem.fit.order == 2:
        return None
    return "it needs BasisPursuit with the fit p = 2"


def _solver(options: PDHG, task: Task) -> PdhgSolver:
    problem = task.problem
    assert isinstance(problem, Constrained)
    problem.operator.warn_if_slow(None)
    return PdhgSolver(task, problem)


PRIMAL_DUAL = Algorithm("pdhg", PDHG, _objection, _solver)
