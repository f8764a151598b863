"""Every method, and the choice among them."""

from typing import Any

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.methods import automatic
from mpdist.methods.base import Algorithm, Choice, Method, Task
from mpdist.methods.composite import options as composite
from mpdist.methods.gradient import options as gradient
from mpdist.methods.mirror_prox import dmp, smp
from mpdist.methods.newton import options as newton
from mpdist.methods.pursuit import options as pursuit
from mpdist.methods.working_set import options as working_set

ALGORITHMS: tuple[Algorithm[Any], ...] = (
    working_set.WORKING_SETS,
    pursuit.PRIMAL_DUAL,
    dmp.DETERMINISTIC,
    smp.STOCHASTIC,
    smp.APPROXIMATION,
    gradient.FAST,
    gradient.PRIMAL,
    gradient.DUAL,
    composite.MIRROR_PROX,
    composite.PREDICTOR_CORRECTOR,
    composite.MULTIPLIERS,
    composite.SEMI_PROXIMAL,
    composite.LEAST_SQUARES,
    newton.NEWTON,
)
#: The class of each one's options, by its name.
METHODS: dict[str, type[Any]] = {algorithm.name: algorithm.kind for algorithm in ALGORITHMS}


def checked(method: object) -> Method | None:
    """Its options, or None for `auto`."""
    if isinstance(method, Method):
        return method
    name = _checks.choice("method", method, ["auto", *METHODS])
    return None if name == "auto" else METHODS[name]()


def may_hold_columns(options: Method | None) -> bool:
    return options is None or isinstance(options, working_set.WorkingSet)


def algorithm_of(options: Method) -> Algorithm[Any]:
    return next(algorithm for algorithm in ALGORITHMS if isinstance(options, algorithm.kind))


def choose(options: Method | None, task: Task, problem_name: str) -> Choice:
    if options is None:
        return automatic.choose(task)
    algorithm = algorithm_of(options)
    if objection := algorithm.objection(task.problem):
        fitting = " or ".join(a.name for a in ALGORITHMS if not a.objection(task.problem))
        raise InputError(
            f"{algorithm.name} does not fit this {problem_name}: {objection}; use {fitting}"
        )
    return Choice(algorithm, options, "it was asked for")
