"""The terms of a `Composite` or a `SemiSeparable`. Each is weight·f(z), for z = B·x[on] + c.

Examples:
    The lasso with x ≥ 0, as a loss, a penalty and a constraint.

    >>> from mpdist import Composite, solve, terms
    >>> A, b = np.eye(2), np.array([3.0, -3.0])
    >>> solve(Composite([terms.Squared(A, -b), terms.L1(), terms.Box(0)]), eps=1e-9).x.round(3)
    array([2., 0.])
"""

# A term that is imported here is public, and can be recorded in a run folder.
from mpdist.functions.ball import Ball as Ball
from mpdist.functions.box import Box as Box
from mpdist.functions.custom import Custom as Custom
from mpdist.functions.group import Group as Group
from mpdist.functions.hinge import Hinge as Hinge
from mpdist.functions.huber import Huber as Huber
from mpdist.functions.l1 import L1 as L1
from mpdist.functions.l1 import Absolute as Absolute
from mpdist.functions.l2 import L2 as L2
from mpdist.functions.logistic import Logistic as Logistic
from mpdist.functions.nuclear import Nuclear as Nuclear
from mpdist.functions.simplex import Simplex as Simplex
from mpdist.functions.squared import Squared as Squared
from mpdist.functions.sum_bound import SumBound as SumBound
from mpdist.functions.total_variation import TotalVariation as TotalVariation

__all__ = sorted(name for name in dir() if not name.startswith("_"))
