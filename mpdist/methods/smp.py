"""Stochastic Mirror Prox."""

from dataclasses import dataclass
from typing import Literal

from mpdist import _checks
from mpdist.matrix.operator import Operator
from mpdist.methods import restarts
from mpdist.methods.base import Method
from mpdist.methods.oracles import SampledOracle
from mpdist.methods.stages import Stages
from mpdist.methods.step_rules import Greedy, Tracking
from mpdist.problems.basis_pursuit import BasisPursuit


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
    """

    _name = "smp"
    k: int | None = None
    geometry: Literal["euclidean", "entropy", "power"] | None = None
    restart: str = "L100"
    anchored: bool = True

    def __post_init__(self) -> None:
        restarts.parse(self.restart, self.geometry)
        if self.k is not None:
            _checks.integer("k", self.k, least=1)

    def _multiplicity(self, shape: tuple[int, int]) -> int:
        return int(self.k or (100 if shape[0] * shape[1] >= 10**8 else 40))

    def _bind(self, problem: BasisPursuit, operator: Operator, seed: int) -> Stages:
        restart, ball = restarts.parse(self.restart, self.geometry)
        k = self._multiplicity(operator.shape)
        oracle = SampledOracle(operator, k, seed, anchored=self.anchored)
        rule = Tracking() if self.anchored else Greedy()
        return Stages(problem._form(ball, sampled=True), problem._origin(), oracle, rule, restart)
