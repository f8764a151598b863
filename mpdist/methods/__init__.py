"""How to solve: from one state to the next."""

from collections.abc import Callable
from typing import Any

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods import automatic
from mpdist.methods.base import Method, Task
from mpdist.methods.composite.options import PAPC, CoMP, SemiMP
from mpdist.methods.dmp import DMP
from mpdist.methods.gradient import DualGradient, FastGradient, PrimalGradient
from mpdist.methods.smp import SA, SMP
from mpdist.methods.working_set.options import WorkingSet

METHODS: dict[str, Callable[..., Method]] = {
    kind._name: kind
    for kind in (
        WorkingSet,
        DMP,
        SMP,
        SA,
        FastGradient,
        PrimalGradient,
        DualGradient,
        CoMP,
        PAPC,
        SemiMP,
    )
}


def choose(method: object, task: Task[Any], operator: LinearMap) -> tuple[Method, str]:
    """The method, and the reason for it."""
    if not isinstance(method, Method):
        name = _checks.choice("method", method, ["auto", *METHODS])
        if name == "auto":
            return automatic.choose(task, operator)
        method = METHODS[name]()
    if misfit := method._misfit(task.problem, operator):
        fitting = [
            name for name, kind in METHODS.items() if not kind()._misfit(task.problem, operator)
        ]
        raise InputError(
            f"{method._name} does not fit this {type(task.problem).__name__}: {misfit}; "
            f"use {' or '.join(fitting)}"
        )
    return method, "it was asked for"
