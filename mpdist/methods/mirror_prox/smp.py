"""Stochastic Mirror Prox, and Stochastic Approximation."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.operator import Operator
from mpdist.methods.base import Algorithm, Method, Solver, Task
from mpdist.methods.mirror_prox import restarts
from mpdist.methods.mirror_prox.oracles import SampledOracle
from mpdist.methods.mirror_prox.preprocessed import Preprocessed
from mpdist.methods.mirror_prox.stages import Stages
from mpdist.methods.mirror_prox.step_rules import Cautious, Greedy, Offline, StepRule, Tracking
from mpdist.methods.mirror_prox.trailing import TrailingStages
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.forms import as_saddle
from mpdist.problems.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class _Sampling(Method):
    k: int | None = None
    geometry: Literal["euclidean", "entropy", "power"] | None = None
    restart: str = "L100"
    anchored: bool = True
    implementation: Literal["advanced", "basic"] = "advanced"
    steps: Literal["online", "offline"] = "online"
    horizon: int | None = None

    def __post_init__(self) -> None:
        restarts.parse(self.restart, self.geometry)
        _checks.choice("implementation", self.implementation, ["advanced", "basic"])
        if _checks.choice("steps", self.steps, ["online", "offline"]) == "online" and self.horizon:
            raise InputError("horizon is used only with steps='offline'")
        for name in "k", "horizon":
            if (value := getattr(self, name)) is not None:
                _checks.integer(name, value, least=1)


@dataclass(frozen=True, kw_only=True)
class SMP(_Sampling):
    """Stochastic Mirror Prox, on sampled rows and columns, run in stages. Its name is `smp`.

    The method of Juditsky, Kılınç Karzan and Nemirovski is `SMP(restart="C00E", anchored=False)`.

    Args:
        k: The multiplicity: a call reads at most k columns and k rows. The default is 40, and 100
            for a matrix of at least 10⁸ entries. For a game whose payoffs have a high rank, each
            call reads as many as carry most of the step.
        geometry: The distance on balls and simplices: `"euclidean"`, `"entropy"` or `"power"`. The
            default is Euclidean, unless `restart` names one.
        restart: Where a stage starts, in the notation that `DMP` explains.
        anchored: Sample the change since the lines were last read, not the point itself.
        implementation: `"advanced"` weighs steps by their length and, but for anchored online steps,
            draws again until a sample adds no error. `"basic"` does neither.
        steps: `"online"` steps follow the errors seen. `"offline"` ones follow the worst case.
        horizon: For offline steps, the number of steps to tune a constant step for.
        preprocess: For basis pursuit with the ℓ2 fit, first copy A with random signs and a cosine
            transform applied to its columns, which evens out the sizes of its entries.
        scratch: The folder or URL for that copy. By default it goes to memory if it fits, and to the
            temporary folder if not. It is deleted at the end.

    Examples:
        >>> A = mpdist.open_matrix("rademacher:200x400")
        >>> problem = mpdist.BasisPursuit(A, A.columns([7]), delta=0.01, p="inf")
        >>> int(mpdist.solve(problem, method=mpdist.SMP(k=20), eps=0.01).x.argmax())
        7
    """

    preprocess: bool = False
    scratch: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scratch is not None and not self.preprocess:
            raise InputError("scratch is used only with preprocess")


@dataclass(frozen=True, kw_only=True)
class SA(_Sampling):
    """Stochastic Approximation: one sample and one prox mapping a step. Its name is `sa`.

    Args:
        k: The multiplicity: a call reads at most k columns and k rows. The default is 40, and 100
            for a matrix of at least 10⁸ entries.
        geometry: The distance on balls and simplices: `"euclidean"`, `"entropy"` or `"power"`. The
            default is Euclidean, unless `restart` names one.
        restart: Where a stage starts, in the notation that `DMP` explains.
        anchored: Sample the change since the lines were last read, not the point itself.
        implementation: `"advanced"` draws again until a sample adds no error, and weighs steps by
            their length. `"basic"` does neither.
        steps: `"online"` steps follow the errors seen. `"offline"` ones follow the worst case.
        horizon: For offline steps, the number of steps to tune a constant step for.

    Examples:
        >>> A = mpdist.open_matrix("rademacher:200x400")
        >>> problem = mpdist.BasisPursuit(A, A.columns([7]), delta=0.01, p="inf")
        >>> int(mpdist.solve(problem, method=mpdist.SA(k=20), eps=0.1).x.argmax())
        7
    """


def _objection(problem: Formulation) -> str | None:
    if (saddle := as_saddle(problem)) is None:
        return "it is for saddle-point problems"
    lines = "it needs rows and columns, but this matrix has only products"
    return saddle.unsampled or (None if problem.operator.has_lines else lines)


def _rule(options: _Sampling, k: int, extragradient: bool) -> StepRule:
    basic = options.implementation == "basic"
    if options.steps == "offline":
        return Offline(k, options.horizon, basic, extragradient)
    if basic:
        return Cautious(k, extragradient)
    return Tracking() if options.anchored and extragradient else Greedy(extragradient)


def _stages(options: _Sampling, task: Task, *, extragradient: bool) -> Stages:
    saddle, operator = as_saddle(task.problem), task.problem.operator
    assert saddle is not None
    k = int(options.k or (saddle.default_k() if options.anchored else saddle.multiplicity))
    operator.warn_if_slow(k)
    restart, setup = restarts.parse(options.restart, options.geometry)
    form = saddle.form(setup, True)
    sizes = form.sample_sizes(k)
    oracle = SampledOracle(operator, form.geometries, sizes, task.seed, anchored=options.anchored)
    rule = _rule(options, k, extragradient)
    trails = isinstance(rule, Tracking) and not options.k and form.geometries[0].order == 2
    kind = TrailingStages if trails and saddle.has_high_rank(operator.shape) else Stages
    return kind(form, task, oracle, rule, restart, operator.sample_cost(k))


def _mirror_prox(options: SMP, task: Task) -> Solver[Any]:
    stages = partial(_stages, options, extragradient=True)
    if not options.preprocess:
        return stages(task)
    problem = task.problem
    if not (
        isinstance(problem, Constrained)
        and problem.fit.order == 2
        and isinstance(problem.matrix, Operator)
    ):
        raise InputError(
            "preprocess rotates the residual, so it needs BasisPursuit with the fit p = 2"
        )
    return Preprocessed(task, problem, problem.matrix, options.scratch, stages)


STOCHASTIC = Algorithm("smp", SMP, _objection, _mirror_prox)
APPROXIMATION = Algorithm("sa", SA, _objection, partial(_stages, extragradient=False))
