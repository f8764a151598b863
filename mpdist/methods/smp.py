"""Stochastic Mirror Prox, and Stochastic Approximation."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.operator import Operator
from mpdist.methods import restarts
from mpdist.methods.base import Method, Solver, Task
from mpdist.methods.oracles import SampledOracle
from mpdist.methods.preprocessed import Preprocessed
from mpdist.methods.stages import Stages
from mpdist.methods.step_rules import Cautious, Greedy, Offline, StepRule, Tracking
from mpdist.problems.base import Problem
from mpdist.problems.basis_pursuit import BasisPursuit
from mpdist.problems.saddle import SaddleProblem


@dataclass(frozen=True, kw_only=True)
class _Sampling(Method):
    _extragradient: ClassVar[bool]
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

    def _misfit(self, problem: Problem, operator: LinearMap) -> str | None:
        if not isinstance(problem, SaddleProblem):
            return "it is for saddle-point problems"
        lines = "it needs rows and columns, but this matrix has only products"
        return problem._unsampled() or (None if operator.has_lines else lines)

    def _rule(self, k: int) -> StepRule:
        basic = self.implementation == "basic"
        if self.steps == "offline":
            return Offline(k, self.horizon, basic, self._extragradient)
        if basic:
            return Cautious(k, self._extragradient)
        return Tracking() if self.anchored and self._extragradient else Greedy(self._extragradient)

    def _bind(self, task: Task[Any], operator: LinearMap) -> Solver[Any]:
        k = int(self.k or task.problem._multiplicity())
        operator.warn_if_slow(k)
        restart, setup = restarts.parse(self.restart, self.geometry)
        form = task.problem._form(setup, sampled=True)
        sizes = form.sample_sizes(k)
        oracle = SampledOracle(operator, form.geometries, sizes, task.seed, anchored=self.anchored)
        return Stages(form, task, oracle, self._rule(k), restart, operator.sample_cost(k))


@dataclass(frozen=True, kw_only=True)
class SMP(_Sampling):
    """Mirror Prox on sampled rows and columns, run in stages.

    Attributes:
        k: The multiplicity: a call reads at most k columns and k rows. The default is 40, and 100
            for a matrix of at least 10⁸ entries.
        geometry: As for `DMP`.
        restart: As for `DMP`.
        anchored: Sample the change since the lines were last read, not the point itself. The paper's
            method is `SMP(restart="C00E", anchored=False)`.
        implementation: The advanced one draws again until a sample adds no error, and weighs steps by
            their length. The basic one does neither.
        steps: Online steps follow the errors seen. Offline ones follow the worst case.
        horizon: For offline steps, the number of steps to tune a constant step for.
        preprocess: For basis pursuit with the ℓ2 fit, first copy A with random signs and a cosine
            transform applied to its columns, which evens out the sizes of its entries.
        scratch: The folder or URL for that copy. By default it goes to memory if it fits, and to the
            temporary folder if not. It is deleted at the end.
    """

    _name = "smp"
    _extragradient = True
    preprocess: bool = False
    scratch: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scratch is not None and not self.preprocess:
            raise InputError("scratch is used only with preprocess")

    def _bind(self, task: Task[Any], operator: LinearMap) -> Solver[Any]:
        if not self.preprocess:
            return super()._bind(task, operator)
        problem = task.problem
        if not (
            isinstance(problem, BasisPursuit) and problem.p == 2 and isinstance(operator, Operator)
        ):
            raise InputError(
                "preprocess rotates the residual, so it needs BasisPursuit with the fit p = 2"
            )
        return Preprocessed(
            task, operator, self.scratch, replace(self, preprocess=False, scratch=None)
        )


@dataclass(frozen=True, kw_only=True)
class SA(_Sampling):
    """Stochastic Approximation: one sample and one prox mapping a step. Options as for `SMP`."""

    _name = "sa"
    _extragradient = False
