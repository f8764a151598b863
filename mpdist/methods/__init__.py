"""How to solve: from one state to the next."""

from collections.abc import Callable

from mpdist import _checks
from mpdist.matrix.operator import Operator
from mpdist.methods.base import Method
from mpdist.methods.dmp import DMP
from mpdist.methods.smp import SMP

METHODS: dict[str, Callable[..., Method]] = {"dmp": DMP, "smp": SMP}


def choose(method: object, operator: Operator) -> Method:
    if isinstance(method, Method):
        return method
    name = _checks.choice("method", method, ["auto", *METHODS])
    return _automatic(operator) if name == "auto" else METHODS[name]()


def _automatic(operator: Operator) -> Method:
    """SMP makes up to 20 times as many calls as DMP, so a sample must cost well below a pass."""
    return SMP() if operator.sample_cost(SMP()._multiplicity(operator.shape)) < 0.02 else DMP()
