"""Deterministic Mirror Prox."""

from dataclasses import dataclass
from typing import Any, Literal

from mpdist.matrix.linear_map import LinearMap
from mpdist.methods import restarts
from mpdist.methods.base import Method, Task
from mpdist.methods.oracles import ExactOracle
from mpdist.methods.stages import Stages
from mpdist.methods.step_rules import Backtracking
from mpdist.problems.base import Problem
from mpdist.problems.saddle import SaddleProblem


@dataclass(frozen=True, kw_only=True)
class DMP(Method):
    """Mirror Prox with exact products and online steps, run in stages.

    Attributes:
        geometry: The distance on balls and simplices. The default is Euclidean, unless
            `restart` names one.
        restart: Where a stage starts: `"C00"` is the centre, and `"B25"` or `"L75"` give that weight
            in percent to the best or the last point. A closing E or P names the entropy or the power
            geometry, as in `"C00E"`.
    """

    _name = "dmp"
    geometry: Literal["euclidean", "entropy", "power"] | None = None
    restart: str = "L100"

    def __post_init__(self) -> None:
        restarts.parse(self.restart, self.geometry)

    def _misfit(self, problem: Problem, operator: LinearMap) -> str | None:
        return None if isinstance(problem, SaddleProblem) else "it is for saddle-point problems"

    def _bind(self, task: Task[Any], operator: LinearMap) -> Stages:
        restart, setup = restarts.parse(self.restart, self.geometry)
        operator.warn_if_slow(None)
        form = task.problem._form(setup, sampled=False)
        return Stages(form, task, ExactOracle(operator), Backtracking(), restart)
