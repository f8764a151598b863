"""The options of Newton's method."""

from dataclasses import dataclass

from mpdist.methods.base import Algorithm, Method, Task
from mpdist.methods.newton.solver import NewtonSolver
from mpdist.problems.forms import as_dense
from mpdist.problems.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class SSNAL(Method):
    """A semismooth Newton method on an augmented Lagrangian. Its name is `ssnal`.

    It reads the matrix into memory in one pass, and factorises an n×n matrix at every step. Neither the
    scales of the columns nor their correlation slow it down. It has no options.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> A = np.array([[1000.0, 0.0], [0.0, 0.001], [1000.0, 0.001]])
        >>> problem = Composite([terms.Absolute(A, [-1.0, -2.0, -3.0]), terms.Box(0)])
        >>> result = solve(problem, method=mpdist.SSNAL())
        >>> (A @ result.x).round(6)
        array([1., 2., 3.])
    """


def _objection(problem: Formulation) -> str | None:
    if (form := as_dense(problem)) is None:
        return "it needs a problem that is a sum of terms on real data, each with its prox mapping"
    if not form.fits:
        return f"it would hold {form.size / 1e9:.3g} GB, which is more than the memory budget"
    return None


def _solver(options: SSNAL, task: Task) -> NewtonSolver:
    form = as_dense(task.problem)
    assert form is not None
    return NewtonSolver(task, form)


NEWTON = Algorithm("ssnal", SSNAL, _objection, _solver)
