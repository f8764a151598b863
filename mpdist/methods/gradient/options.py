"""The options of the gradient methods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeVar

from mpdist import _checks
from mpdist.geometry.penalised import Penalised
from mpdist.methods.base import Algorithm, Method, Task
from mpdist.methods.gradient.solvers import DualSolver, FastSolver, GradientSolver, PrimalSolver
from mpdist.problems.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class _Gradient(Method):
    geometry: Literal["euclidean", "power"] = "euclidean"

    def __post_init__(self) -> None:
        _checks.choice("geometry", self.geometry, ["euclidean", "power"])


@dataclass(frozen=True, kw_only=True)
class PrimalGradient(_Gradient):
    """Proximal gradient steps for the lasso, with backtracking. Its name is `primal-gradient`.

    Args:
        geometry: `"euclidean"`, or `"power"` for the ℓ1/ℓ2 or the nuclear set-up, whichever suits the
            problem's norm.

    Examples:
        >>> lasso = mpdist.Lasso(np.diag([1.0, 2.0]), [5.0, 4.0], lam=1.0)
        >>> mpdist.solve(lasso, method=mpdist.PrimalGradient(), eps=1e-8).x.round(3)
        array([4.  , 1.75])
    """


@dataclass(frozen=True, kw_only=True)
class DualGradient(_Gradient):
    """Dual averaging of the lasso's gradients, with backtracking. Its name is `dual-gradient`.

    Args:
        geometry: `"euclidean"`, or `"power"` for the ℓ1/ℓ2 or the nuclear set-up, whichever suits the
            problem's norm.

    Examples:
        >>> lasso = mpdist.Lasso(np.diag([1.0, 2.0]), [5.0, 4.0], lam=1.0)
        >>> mpdist.solve(lasso, method=mpdist.DualGradient(), eps=1e-8).x.round(3)
        array([4.  , 1.75])
    """


@dataclass(frozen=True, kw_only=True)
class FastGradient(_Gradient):
    """The accelerated method for the lasso, whose error falls like 1/t². Its name is `fast-gradient`.

    Args:
        geometry: `"euclidean"`, or `"power"` for the ℓ1/ℓ2 or the nuclear set-up, whichever suits the
            problem's norm.
        adaptive: Start afresh whenever the momentum overshoots, which is much quicker near the optimum.

    Examples:
        >>> lasso = mpdist.Lasso(np.diag([1.0, 2.0]), [5.0, 4.0], lam=1.0)
        >>> mpdist.solve(lasso, method=mpdist.FastGradient(), eps=1e-8).x.round(3)
        array([4.  , 1.75])
    """

    adaptive: bool = True


def _objection(problem: Formulation) -> str | None:
    if (regularised := problem.as_regularised()) and regularised.is_least_squares:
        return None
    return "it needs the smooth loss of a Lasso"


def _solver(kind: type[GradientSolver], options: _Gradient, task: Task) -> GradientSolver:
    problem, euclidean = task.problem.as_regularised(), options.geometry == "euclidean"
    assert problem is not None
    problem.operator.warn_if_slow(None)
    space = Penalised(problem.variables.norm, problem.penalty.weight, euclidean=euclidean)
    return kind(task, problem, space, isinstance(options, FastGradient) and options.adaptive)


def _path_solvers(
    kind: type[GradientSolver], options: _Gradient, tasks: Sequence[Task]
) -> Iterator[GradientSolver]:
    """Each starts where the one before it ended."""
    start = tasks[0].start
    for task in tasks:
        yield (solver := _solver(kind, options, task._replace(start=start)))
        start = solver.reached or start


G = TypeVar("G", bound=_Gradient)


def _algorithm(name: str, kind: type[G], solver: type[GradientSolver]) -> Algorithm[G]:
    return Algorithm(
        name, kind, _objection, partial(_solver, solver), partial(_path_solvers, solver)
    )


FAST = _algorithm("fast-gradient", FastGradient, FastSolver)
PRIMAL = _algorithm("primal-gradient", PrimalGradient, PrimalSolver)
DUAL = _algorithm("dual-gradient", DualGradient, DualSolver)
