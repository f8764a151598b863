"""The options of the methods for sums of terms."""

from dataclasses import dataclass, replace
from typing import Any

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.base import Method, Solver, Task
from mpdist.methods.composite.comp import CompSolver
from mpdist.methods.composite.factored import FactoredSolver, factorised
from mpdist.methods.composite.layout import Layout
from mpdist.methods.composite.papc import PapcSolver
from mpdist.problems.base import Certificate, Problem
from mpdist.problems.composite.completion import MatrixCompletion
from mpdist.problems.composite.penalties import Nuclear
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.semi_separable import SemiSeparable

_NOT_A_SUM = "it is for sums of terms"
#: From this side on, completion is several times as quick in factored form.
_LARGE = 300


def _proximal_misfit(problem: Problem) -> str | None:
    if not isinstance(problem, Composite):
        return _NOT_A_SUM
    if any(piece.term._by_oracle for piece in problem._model.pieces):
        return "it needs the prox mapping of every term"
    return problem._too_large if isinstance(problem, MatrixCompletion) else None


@dataclass(frozen=True, kw_only=True)
class CoMP(Method):
    """Composite Mirror Prox, with adaptive steps and exact penalties that are raised online.

    Attributes:
        penalty: For a `SemiSeparable`, minimise f + penalty·‖Ax − b‖₂ in place of the staged scheme.
            It must exceed the norm of the multiplier, or the run ends at its limit.
    """

    _name = "comp"
    penalty: float | None = None

    def __post_init__(self) -> None:
        if self.penalty is not None:
            _checks.number("penalty", self.penalty, positive=True)

    def _misfit(self, problem: Problem, operator: LinearMap) -> str | None:
        return _proximal_misfit(problem)

    def _bind(self, task: Task[Any], operator: LinearMap) -> CompSolver:
        if self.penalty and not isinstance(task.problem, SemiSeparable):
            raise InputError("penalty is for the equation of a SemiSeparable")
        return CompSolver(task, Layout(task.problem._model, inexact=False), self.penalty)


@dataclass(frozen=True, kw_only=True)
class PAPC(Method):
    """The proximal alternating predictor-corrector. A step applies each map and each adjoint once."""

    _name = "papc"

    def _misfit(self, problem: Problem, operator: LinearMap) -> str | None:
        return _proximal_misfit(problem)

    def _bind(self, task: Task[Any], operator: LinearMap) -> PapcSolver:
        return PapcSolver(task, task.problem._model)


class _Factorising(CompSolver):
    def presented(self, best: Certificate) -> Certificate:
        return replace(best, factors=factorised(best))


@dataclass(frozen=True, kw_only=True)
class SemiMP(Method):
    """Mirror Prox with conditional gradient for the prox steps of nuclear norms and LMO terms.

    On a `MatrixCompletion` without `l1`, X is only ever held as its factors.

    Attributes:
        max_rank: For that case. By default, as much as half of the memory holds.
    """

    _name = "semi-mp"
    max_rank: int | None = None

    def __post_init__(self) -> None:
        if self.max_rank is not None:
            _checks.integer("max_rank", self.max_rank, least=1)

    def _misfit(self, problem: Problem, operator: LinearMap) -> str | None:
        if not isinstance(problem, Composite):
            return _NOT_A_SUM
        terms = [piece.term for piece in problem._model.pieces]
        if isinstance(problem, MatrixCompletion) or any(
            t._by_oracle or isinstance(t, Nuclear) for t in terms
        ):
            return None
        return "it needs a nuclear norm, or a term that is given by its lmo"

    def _bind(self, task: Task[Any], operator: LinearMap) -> Solver[Any]:
        completion = isinstance(task.problem, MatrixCompletion)
        if completion and not task.problem.l1:
            return FactoredSolver(task, operator, self.max_rank)
        if self.max_rank:
            raise InputError("max_rank is for a MatrixCompletion without l1")
        return (_Factorising if completion else CompSolver)(
            task, Layout(task.problem._model, inexact=True)
        )


def choose(problem: Composite, operator: LinearMap) -> tuple[Method, str]:
    """What `auto` takes, and the reason for it."""
    if misfit := _proximal_misfit(problem):
        return SemiMP(), f"comp and papc do not fit: {misfit}"
    if isinstance(problem, MatrixCompletion) and not problem.l1 and min(problem.shape) >= _LARGE:
        return SemiMP(), "at this size, factors are quicker than whole matrices"
    return PAPC(), "it takes one prox mapping of each term a step"
