"""How to solve: from one state to the next."""

from collections.abc import Callable
from typing import Any

from mpdist import _checks
from mpdist.matrix.operator import Operator
from mpdist.methods import automatic
from mpdist.methods.base import Method, Task
from mpdist.methods.dmp import DMP
from mpdist.methods.smp import SMP
from mpdist.methods.working_set.options import WorkingSet

METHODS: dict[str, Callable[..., Method]] = {"working-set": WorkingSet, "dmp": DMP, "smp": SMP}


def choose(method: object, task: Task[Any], operator: Operator) -> tuple[Method, str]:
    """The method, and the reason for it."""
    if not isinstance(method, Method):
        name = _checks.choice("method", method, ["auto", *METHODS])
        if name == "auto":
            return automatic.choose(task, operator)
        method = METHODS[name]()
    return method, "it was asked for"
