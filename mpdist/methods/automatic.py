"""What `method="auto"` chooses.

Costs are counted in the entries and requests that the source's layout calls for. They are not timed,
because equal seeds must give equal runs.
"""

from functools import partial
from typing import Any

from mpdist.methods.base import Choice, Solver, Task
from mpdist.methods.composite import options as composite
from mpdist.methods.fallback import WithFallback
from mpdist.methods.mirror_prox.smp import STOCHASTIC
from mpdist.methods.newton.options import NEWTON
from mpdist.methods.working_set.options import WORKING_SETS, capacity, streaming
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.forms import as_dense, as_saddle

#: A working set needs room for at least this many columns.
_FEWEST_COLUMNS = 16
#: A Newton step of so many operations takes a few milliseconds, and a whole run some 90 steps.
_SMALL, _NEWTON_STEPS = 3e7, 90
#: A first-order step takes the time of so many operations, and so many for each entry.
_STEP_OVERHEAD, _PER_ENTRY = 5e6, 30
#: A matrix that offers only products is read, a product a line, after at least so many steps.
_FEWEST_PRODUCTS = 500
#: Beside a pass of so many entries, the work of the driver for a sample is small.
_DEAR_PASS = 1e8
#: The share of a pass that a sample may cost. For each pass of an exact method, SMP makes tens of
#: calls on basis pursuit, and a few on a game.
_PURSUIT_SAMPLE, _GAME_SAMPLE = 0.02, 0.1
#: On a game of high rank, a step of SMP reads about this share of the rows and of the columns. It may
#: cost so many passes, where one of DMP takes 1.5 to 2.
_TRAILING_SHARE, _TRAILING_STEP = 0.25, 1.2


def choose(task: Task) -> Choice:
    choice, form = _by_passes(task), as_dense(task.problem)
    if choice.algorithm in (composite.SEMI_PROXIMAL, composite.LEAST_SQUARES):
        return choice
    if form and form.has_lines and _patience(task) == 0 and choice.algorithm is not WORKING_SETS:
        choice = NEWTON.by_default("the problem is small enough to factorise, after one pass")
    return choice._replace(overseer=_with_fallback)


def _patience(task: Task) -> float | None:
    """The first-order steps that cost as much as Newton's method, or None if that cannot run."""
    if (form := as_dense(task.problem)) is None or NEWTON.objection(task.problem):
        return None
    if form.has_lines and form.step_cost <= _SMALL:
        return 0
    step = _STEP_OVERHEAD + _PER_ENTRY * form.pass_cost
    reading = 0 if form.has_lines else max(min(form.shape), _FEWEST_PRODUCTS)
    return _NEWTON_STEPS * form.step_cost / step + reading


def _with_fallback(solver: Solver[Any], task: Task) -> Solver[Any]:
    if as_dense(task.problem) is None:
        return solver
    last = (
        composite.MIRROR_PROX if isinstance(task.problem, SumOfTerms) else streaming(task.problem)
    )
    return WithFallback(task, solver, _patience(task), last.by_default("it is the last resort"))


def _by_passes(task: Task) -> Choice:
    problem, operator = task.problem, task.problem.operator
    if isinstance(problem, SumOfTerms):
        return composite.choose(problem)
    fallback = streaming(problem).by_default
    if not operator.has_lines:
        return fallback("the matrix offers only products")
    if WORKING_SETS.objection(problem):
        return _sampled_game(task) or fallback("working sets do not fit this problem")
    enough = min(operator.shape[1], _FEWEST_COLUMNS)
    if (fitting := capacity(task, enough)) >= enough:
        return WORKING_SETS.by_default(
            f"it takes the fewest passes, and memory holds {fitting} columns"
        )
    reason, saddle = f"memory holds only {fitting} columns", as_saddle(problem)
    if not (saddle and isinstance(problem, Constrained)) or STOCHASTIC.objection(problem):
        return fallback(reason)
    if _sampling_pays(task, saddle.multiplicity, _PURSUIT_SAMPLE):
        return STOCHASTIC.by_default(f"{reason}, and {_price(task, saddle.multiplicity)}")
    return fallback(f"{reason}, and sampling would not pay at this eps and layout")


def _sampling_pays(task: Task, k: int, most: float) -> bool:
    """At high accuracy SMP needs too many calls."""
    problem = task.problem
    accuracy = task.accuracy.most / problem.scale if problem.scale else 1.0
    return problem.operator.sample_cost(k) < most and accuracy >= 1e-3


def _price(task: Task, k: int) -> str:
    return f"a sample costs {task.problem.operator.sample_cost(k):.2g} of a pass"


def _sampled_game(task: Task) -> Choice | None:
    saddle, operator = as_saddle(task.problem), task.problem.operator
    if not (saddle and saddle.lines_needed and operator.pass_cost >= _DEAR_PASS):
        return None
    if operator.share_cost(_TRAILING_SHARE) <= _TRAILING_STEP and saddle.has_high_rank(
        operator.shape
    ):
        return STOCHASTIC.by_default("lines are cheap to read, and a step needs only some")
    pays = partial(_sampling_pays, task, most=_GAME_SAMPLE)
    if pays(saddle.multiplicity) and pays(k := saddle.default_k()):  # The second reads some rows.
        return STOCHASTIC.by_default(f"a few lines show the payoffs well, and {_price(task, k)}")
    return None
