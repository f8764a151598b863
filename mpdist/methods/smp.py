"""Stochastic Mirror Prox."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.operator import Operator
from mpdist.methods import restarts
from mpdist.methods.base import Method, Solver, Task
from mpdist.methods.oracles import SampledOracle
from mpdist.methods.preprocessed import Preprocessed
from mpdist.methods.stages import Stages
from mpdist.methods.step_rules import Greedy, Tracking


@dataclass(frozen=True, kw_only=True)
class SMP(Method):
    """Mirror Prox on sampled rows and columns, in its advanced implementation, run in stages.

    Attributes:
        k: The multiplicity: a call reads at most k columns and k rows. The default is 40, and 100
            for a matrix of at least 10⁸ entries.
        geometry: As for `DMP`.
        restart: As for `DMP`.
        anchored: Sample the change since the lines were last read, not the point itself. The paper's
            method is `SMP(restart="C00E", anchored=False)`.
        preprocess: For the ℓ2 fit, first copy A with random signs and a cosine transform applied to
            its columns, which evens out the sizes of its entries.
        scratch: The folder or URL for that copy. By default it goes to memory if it fits, and to the
            temporary folder if not. It is deleted at the end.
    """

    _name = "smp"
    k: int | None = None
    geometry: Literal["euclidean", "entropy", "power"] | None = None
    restart: str = "L100"
    anchored: bool = True
    preprocess: bool = False
    scratch: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        restarts.parse(self.restart, self.geometry)
        if self.scratch is not None and not self.preprocess:
            raise InputError("scratch is used only with preprocess")
        if self.k is not None:
            _checks.integer("k", self.k, least=1)

    def _multiplicity(self, shape: tuple[int, int]) -> int:
        return int(self.k or (100 if shape[0] * shape[1] >= 10**8 else 40))

    def _bind(self, task: Task[Any], operator: Operator) -> Solver[Any]:
        problem, k = task.problem, self._multiplicity(operator.shape)
        if not operator.has_lines:
            raise InputError(
                "smp needs rows and columns, but this matrix has only products; use dmp"
            )
        if problem._complex:
            raise InputError("smp does not take complex problems; use working-set or dmp")
        if self.preprocess:
            if problem.p != 2:
                raise InputError("preprocess rotates the residual, so it needs the fit p = 2")
            plain = replace(self, preprocess=False, scratch=None)
            return Preprocessed(task, operator, self.scratch, plain)
        operator.warn_if_slow(k)
        restart, ball = restarts.parse(self.restart, self.geometry)
        oracle = SampledOracle(operator, k, task.seed, anchored=self.anchored)
        rule = Tracking() if self.anchored else Greedy()
        form = problem._form(ball, sampled=True)
        return Stages(form, problem._origin(), task.start, oracle, rule, restart)
