"""A user's own sum of terms."""

import math
from collections.abc import Sequence
from typing import Any

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.functions.public import kinds
from mpdist.functions.public.term import PlacedTerm, Term, extent, place
from mpdist.matrix.meter import Meter, Permit
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.composite.stack import TermStack
from mpdist.problems.problem import Problem, matrices_of


class Composite(Problem):
    """Minimise a sum of terms from `mpdist.terms`.

    The result's `residual` is the largest distance of a constraint's argument from its set. `solved`
    means that it is at most eps, and so is the gap. `y` holds the dual variables of the terms, end to
    end.

    Args:
        terms: A list of losses, penalties and constraints.
        size: The length of x, if no term tells it.

    Examples:
        The fused lasso.

        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([2.0, 2.2, 6.0, 6.2])
        >>> fused = Composite([terms.Squared(c=-b), terms.L1(), terms.TotalVariation(4)])
        >>> solve(fused, eps=1e-9).x.round(3)
        array([1.6, 1.6, 4.6, 4.6])
    """

    def __init__(self, terms: Sequence[Term], size: int | None = None) -> None:
        self.terms = kinds.as_terms("terms", terms)
        if size is None:
            told = extent(self.terms)
            if not (size := told.exact or told.least):
                raise InputError("no term tells the length of x; give size")
        self.size = _checks.integer("size", size, least=1)
        self._placed(Meter(1))  # Checks the sizes.

    def _placed(self, meter: Meter) -> list[PlacedTerm]:
        return [place(term, self.size, meter) for term in self.terms]

    def _sum(self, shape: tuple[int, ...], permit: Permit, **more: Any) -> SumOfTerms:
        entries = sum(math.prod(matrix.shape) for matrix in matrices_of(self))
        meter = Meter(entries or 1, permit)
        stack = TermStack(self._placed(meter), math.prod(shape), meter, stored=entries > 0)
        return SumOfTerms(operator=stack, shape=shape, **more)

    def _formulated(self, permit: Permit) -> SumOfTerms:
        return self._sum((self.size,), permit)
