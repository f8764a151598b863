"""The options of the methods for sums of terms."""

from dataclasses import dataclass, replace
from typing import Any

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.maps import Differences
from mpdist.methods.base import Algorithm, Choice, Method, Solver, Task
from mpdist.methods.composite.admm import AdmmSolver
from mpdist.methods.composite.als import AlsSolver
from mpdist.methods.composite.cells import factorised
from mpdist.methods.composite.comp import CompSolver
from mpdist.methods.composite.factored import FactoredSolver
from mpdist.methods.composite.normal_equations import NormalEquations
from mpdist.methods.composite.papc import PapcSolver
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.completion import Completion
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.formulation import Formulation

_NOT_A_SUM = "it is for sums of terms"


@dataclass(frozen=True, kw_only=True)
class CoMP(Method):
    """Composite Mirror Prox for sums of terms. Its name is `comp`.

    Its steps are adaptive, and its exact penalties are raised as it goes.

    Args:
        penalty: For a `SemiSeparable`, minimise f + penalty·‖Ax − b‖₂ in place of the staged scheme.
            It must exceed the norm of the multiplier, or the run ends at its limit.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> problem = Composite([terms.Squared(c=[-3.0, -0.5]), terms.L1()])
        >>> solve(problem, method=mpdist.CoMP(), eps=1e-9).x.round(3)
        array([2., 0.])
    """

    penalty: float | None = None

    def __post_init__(self) -> None:
        if self.penalty is not None:
            _checks.number("penalty", self.penalty, positive=True)


@dataclass(frozen=True, kw_only=True)
class PAPC(Method):
    """The proximal alternating predictor-corrector for sums of terms. Its name is `papc`.

    A step applies each map and each adjoint once. It has no options.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> problem = Composite([terms.Squared(c=[-3.0, -1.5]), terms.L1()])
        >>> solve(problem, method=mpdist.PAPC(), eps=1e-9).x.round(3)
        array([2. , 0.5])
    """


@dataclass(frozen=True, kw_only=True)
class ADMM(Method):
    """The alternating direction method of multipliers, for total variation. Its name is `admm`.

    It fits an `ImageDecomposition`, and any sum in which total variation and the other terms act on x
    itself. A cosine transform solves its linear systems exactly. It has no options.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> problem = Composite([terms.Squared(c=[-1.0, -1.2, -5.0]), terms.TotalVariation(3)])
        >>> solve(problem, method=mpdist.ADMM(), eps=1e-9).x.round(3)
        array([1.6, 1.6, 4. ])
    """


@dataclass(frozen=True, kw_only=True)
class _Factored(Method):
    max_rank: int | None = None

    def __post_init__(self) -> None:
        if self.max_rank is not None:
            _checks.integer("max_rank", self.max_rank, least=1)


@dataclass(frozen=True, kw_only=True)
class ALS(_Factored):
    """Alternating least squares, for a `MatrixCompletion` with the squared loss. Its name is `als`.

    X is only ever held as its factors. It finds the rank itself, and takes no `l1`.

    Args:
        max_rank: The most factors of X. By default, as many as half of the memory holds.

    Examples:
        >>> problem = mpdist.MatrixCompletion((2, 2), [0, 0, 1], [0, 1, 0], [4, 2, 2], nuclear=0.5)
        >>> mpdist.solve(problem, method=mpdist.ALS()).x
        <mpdist.LowRank 2x2 of rank 1>
    """


@dataclass(frozen=True, kw_only=True)
class SemiMP(_Factored):
    """Semi-Proximal Mirror-Prox for sums of terms. Its name is `semi-mp`.

    It takes the prox steps of nuclear norms, and of terms that are given by their `lmo`, by
    conditional gradient. On a `MatrixCompletion` without `l1`, X is only ever held as its factors.

    Args:
        max_rank: The most factors of such an X. By default, as many as half of the memory holds.

    Examples:
        >>> problem = mpdist.MatrixCompletion((2, 2), [0, 0, 1], [0, 1, 0], [4, 2, 2], nuclear=0.5)
        >>> mpdist.solve(problem, method=mpdist.SemiMP()).x
        <mpdist.LowRank 2x2 of rank 1>
    """


def _sum(task: Task) -> SumOfTerms:
    assert isinstance(task.problem, SumOfTerms)
    return task.problem


def _needs_every_prox(problem: Formulation) -> str | None:
    return problem.without_prox if isinstance(problem, SumOfTerms) else _NOT_A_SUM


def _needs_an_oracle(problem: Formulation) -> str | None:
    if not isinstance(problem, SumOfTerms):
        return _NOT_A_SUM
    functions = (term.function for term in problem.operator.terms)
    if isinstance(problem, Completion) or any(
        not f.has_prox or (f.norm and f.norm.low_rank) for f in functions
    ):
        return None
    return "it needs a nuclear norm, or a term that is given by its lmo"


def _needs_cosines(problem: Formulation) -> str | None:
    if isinstance(problem, SumOfTerms) and not NormalEquations.of(problem.operator):
        return "it needs total variation, and every term to act on the same x without a matrix"
    return _needs_every_prox(problem)


def _needs_squared_cells(problem: Formulation) -> str | None:
    if isinstance(problem, Completion) and problem.data.loss == "squared" and not problem.data.l1:
        return None
    return "it needs a MatrixCompletion with the squared loss, and without l1"


def _admm(options: ADMM, task: Task) -> AdmmSolver:
    normal = NormalEquations.of((problem := _sum(task)).operator)
    assert normal is not None
    return AdmmSolver(task, problem, normal)


def _als(options: ALS, task: Task) -> AlsSolver:
    assert isinstance(task.problem, Completion)
    return AlsSolver(task, task.problem, options.max_rank)


def _comp(options: CoMP, task: Task) -> CompSolver:
    problem = _sum(task)
    if options.penalty and not problem.semi_separable:
        raise InputError("penalty is for the equation of a SemiSeparable")
    return CompSolver(task, problem, options.penalty)


def _papc(options: PAPC, task: Task) -> PapcSolver:
    return PapcSolver(task, _sum(task))


class _Factorising(CompSolver):
    def presented(self, best: Certificate) -> Certificate:
        return replace(best, factors=factorised(best))


def _semi_mp(options: SemiMP, task: Task) -> Solver[Any]:
    problem = _sum(task)
    if isinstance(problem, Completion) and not problem.data.l1:
        return FactoredSolver(task, problem, options.max_rank)
    if options.max_rank:
        raise InputError("max_rank is for a MatrixCompletion without l1")
    kind = _Factorising if isinstance(problem, Completion) else CompSolver
    return kind(task, problem, inexact=True)


MIRROR_PROX = Algorithm("comp", CoMP, _needs_every_prox, _comp)
PREDICTOR_CORRECTOR = Algorithm("papc", PAPC, _needs_every_prox, _papc)
SEMI_PROXIMAL = Algorithm("semi-mp", SemiMP, _needs_an_oracle, _semi_mp)
MULTIPLIERS = Algorithm("admm", ADMM, _needs_cosines, _admm)
LEAST_SQUARES = Algorithm("als", ALS, _needs_squared_cells, _als)


def choose(problem: SumOfTerms) -> Choice:
    """What `auto` takes."""
    factored = SEMI_PROXIMAL if _needs_squared_cells(problem) else LEAST_SQUARES
    if objection := problem.without_prox:
        return factored.by_default(f"comp and papc do not fit: {objection}")
    if isinstance(problem, Completion) and problem.is_large:
        return factored.by_default("at this size, factors are quicker than whole matrices")
    if not _needs_cosines(problem):
        return MULTIPLIERS.by_default("a cosine transform solves for total variation exactly")
    terms = problem.operator.terms
    if any(term.function.is_constraint and not term.direct for term in terms):
        return PREDICTOR_CORRECTOR.by_default("it needs no penalty for a constraint on a product")
    maps = [term.map for term in terms if not term.direct]
    formulas = all(one.is_even and not one.operators for one in maps)
    if formulas and any(isinstance(one, Differences) for one in maps):
        return PREDICTOR_CORRECTOR.by_default("the norm of total variation's map is known")
    return MIRROR_PROX.by_default("it adapts its steps to any sum of terms")
