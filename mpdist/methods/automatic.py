"""What `method="auto"` chooses.

Costs are counted in the entries and requests that the source's layout calls for. They are not timed,
because equal seeds must give equal runs.
"""

import math
from typing import Any

from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.base import Method, Task
from mpdist.methods.composite import options as composite
from mpdist.methods.smp import SMP
from mpdist.methods.working_set.options import WorkingSet, streaming
from mpdist.problems.basis_pursuit import BasisPursuit
from mpdist.problems.composite.problem import Composite

#: A working set needs room for at least this many columns.
_FEWEST_COLUMNS = 16
#: So many columns take seconds, and DMP can take far longer than estimated if A is ill-conditioned.
_ALWAYS_WORTHWHILE = 800
#: The fixed cost of a call, in entries of a pass.
_CALL_OVERHEAD = 1e6


def choose(task: Task[Any], operator: LinearMap) -> tuple[Method, str]:
    """The method, and the reason for it."""
    if isinstance(task.problem, Composite):
        return composite.choose(task.problem, operator)
    problem, fallback = task.problem, streaming(task.problem)
    if not operator.has_lines:
        return fallback, "the matrix offers only products"
    if WorkingSet()._misfit(problem, operator):
        return fallback, "working sets do not fit this problem"
    fitting = WorkingSet()._capacity(task, operator)
    accuracy = task.eps / problem._scale() if problem._scale() else 1.0
    if fitting >= min(operator.shape[1], _FEWEST_COLUMNS):
        # DMP takes some 30/√accuracy calls. The small problems take some 100 factorisations, of k³
        # operations each, and a pass does one entry in the time of about 10 of those.
        passes = 30 / math.sqrt(accuracy) * (operator.pass_cost + _CALL_OVERHEAD)
        worthwhile = max(_ALWAYS_WORTHWHILE, int((passes / 10) ** (1 / 3)))
        reason = f"it takes the fewest passes, and memory holds {fitting} columns"
        if worthwhile < fitting:
            reason += f", though beyond {worthwhile} streaming would be quicker at this eps"
        return WorkingSet(max_columns=min(fitting, worthwhile)), reason
    reason = f"memory holds only {fitting} columns"
    if not isinstance(problem, BasisPursuit) or SMP()._misfit(problem, operator):
        return fallback, reason
    # SMP makes up to 20 times as many calls as DMP, and more at high accuracy.
    share = operator.sample_cost(problem._multiplicity())
    if share < 0.02 and accuracy >= 1e-3:
        return SMP(), f"{reason}, and a sample costs {share:.2g} of a pass"
    return fallback, f"{reason}, and sampling would not pay at this eps and layout"
