"""The options of the gradient methods."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeVar

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.geometry.penalised import Penalised
from mpdist.methods.base import Algorithm, EarlyStopping, Method, Paths, Solvers, Task
from mpdist.methods.gradient.solvers import DualSolver, FastSolver, GradientSolver, PrimalSolver
from mpdist.problems.formulation import Formulation
from mpdist.problems.regularised.regression import Regression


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
    return None if isinstance(problem, Regression) else "it needs the smooth loss of a Lasso"


def _solver(kind: type[GradientSolver], options: _Gradient, task: Task) -> GradientSolver:
    problem, euclidean = task.problem, options.geometry == "euclidean"
    assert isinstance(problem, Regression)
    if not (euclidean or problem.penalty.is_norm):
        raise InputError(
            "the power geometry takes neither a ridge nor x ≥ 0; use the euclidean one"
        )
    problem.operator.warn_if_slow(None)
    net = problem.penalty
    space = Penalised(net.atoms, net.weight, euclidean=euclidean, prox=net.prox)
    return kind(task, problem, space, isinstance(options, FastGradient) and options.adaptive)


class _InTurn(Solvers):
    """Each starts where the one before it on its path ended."""

    def __init__(
        self,
        kind: type[GradientSolver],
        options: _Gradient,
        paths: Paths,
        early_stopping: EarlyStopping | None,
    ) -> None:
        self._make, self._paths = partial(_solver, kind, options), paths
        self._last: dict[int, GradientSolver] = {}

    def solver(self, path: int, index: int) -> GradientSolver:
        task = self._paths[path][index]
        if last := self._last.get(path):
            task = task._replace(start=last.reached or last.task.start)
        self._last[path] = self._make(task)
        return self._last[path]


G = TypeVar("G", bound=_Gradient)


def _algorithm(name: str, kind: type[G], solver: type[GradientSolver]) -> Algorithm[G]:
    return Algorithm(name, kind, _objection, partial(_solver, solver), partial(_InTurn, solver))


FAST = _algorithm("fast-gradient", FastGradient, FastSolver)
PRIMAL = _algorithm("primal-gradient", PrimalGradient, PrimalSolver)
DUAL = _algorithm("dual-gradient", DualGradient, DualSolver)
