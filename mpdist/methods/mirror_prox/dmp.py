"""Deterministic Mirror Prox."""

from dataclasses import dataclass
from typing import Literal

from mpdist.methods.base import Algorithm, Choice, Method, Task
from mpdist.methods.mirror_prox import restarts
from mpdist.methods.mirror_prox.oracles import ExactOracle
from mpdist.methods.mirror_prox.stages import AlternatingStages, Stages, StageState
from mpdist.methods.mirror_prox.step_rules import Backtracking
from mpdist.problems.forms import as_saddle
from mpdist.problems.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class DMP(Method):
    """Deterministic Mirror Prox: exact products and online steps, run in stages. Its name is `dmp`.

    It holds only vectors, and solves every problem but the lasso and the sums of terms.

    Args:
        geometry: The distance on balls and simplices: `"euclidean"`, `"entropy"` or `"power"`. The
            default is Euclidean, unless `restart` names one.
        restart: Where a stage starts: `"C00"` is the centre, and `"B25"` or `"L75"` give that weight
            in percent to the best or the last point. A closing E or P names the entropy or the power
            geometry, as in `"C00E"`.
        alternating: In the Euclidean geometry, let the two sides take turns, so that a step needs
            each product once. Without it, and in the other geometries, a step is the paper's, and
            needs each twice.

    Examples:
        >>> game = mpdist.MatrixGame(np.array([[3.0, 0.0], [0.0, 1.0]]))
        >>> round(mpdist.solve(game, method=mpdist.DMP(geometry="entropy"), eps=1e-3).objective, 2)
        0.75
    """

    geometry: Literal["euclidean", "entropy", "power"] | None = None
    restart: str = "L100"
    alternating: bool = True

    def __post_init__(self) -> None:
        restarts.parse(self.restart, self.geometry)


def _objection(problem: Formulation) -> str | None:
    return None if as_saddle(problem) else "it is for saddle-point problems"


def _solver(options: DMP, task: Task) -> Stages:
    saddle, operator = as_saddle(task.problem), task.problem.operator
    assert saddle is not None
    restart, setup = restarts.parse(options.restart, options.geometry)
    operator.warn_if_slow(None)
    form = saddle.form(setup, False)
    euclidean = all(geometry.order == 2 for geometry in form.geometries)
    kind = AlternatingStages if options.alternating and euclidean else Stages
    return kind(form, task, ExactOracle(operator), Backtracking(), restart)


DETERMINISTIC = Algorithm("dmp", DMP, _objection, _solver)


def carrying_on(state: object, choice: Choice) -> Choice:
    """A checkpoint may hold a state of DMP where another method would now be chosen."""
    return DETERMINISTIC.by_default(choice.reason) if isinstance(state, StageState) else choice
