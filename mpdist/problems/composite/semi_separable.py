"""Blocks that are tied only by a linear equation: §5 of He, Juditsky and Nemirovski."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.functions.ball import NormBall
from mpdist.functions.l2 import L2Norm
from mpdist.functions.public import kinds
from mpdist.functions.public.term import PlacedTerm, Term, place
from mpdist.matrix.maps import BlockMap, Stored, end_to_end
from mpdist.matrix.meter import Meter, Permit
from mpdist.matrix.opening import real_matrix
from mpdist.matrix.operator import Operator
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.composite.problem import Composite


class SemiSeparable(Composite):
    """Minimise Σₖ fₖ(xₖ) subject to Σₖ Aₖxₖ = b.

    The result's `x` holds the xₖ end to end. `residual` is ‖Σ Aₖxₖ − b‖₂, unless a block's own
    constraint is missed by more, and `y` ends with the multiplier of the equation.

    Args:
        blocks: For each k, the pair of fₖ, as a list of terms, and Aₖ, as anything that `open_matrix`
            takes.
        b: The right-hand side of the equation.

    Examples:
        The least |x₁| + ½x₂² with x₁ + x₂ = 3.

        >>> from mpdist import SemiSeparable, solve, terms
        >>> blocks = [([terms.L1()], np.eye(1)), ([terms.Squared()], np.eye(1))]
        >>> solve(SemiSeparable(blocks, [3.0]), eps=1e-8).x.round(3)
        array([2., 1.])
    """

    def __init__(self, blocks: Sequence[tuple[Sequence[Term], object]], b: ArrayLike) -> None:
        if not (
            isinstance(blocks, list | tuple)
            and blocks
            and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in blocks)
        ):
            raise InputError("blocks must be a list of pairs (terms, matrix)")
        self.blocks = [
            (kinds.as_terms("each block's terms", f), real_matrix("A", A)) for f, A in blocks
        ]
        for _, A in self.blocks:
            self.b = _checks.real_vector("b", b, A.shape[0], "rows")
        self._columns = end_to_end([A.shape[1] for _, A in self.blocks])
        self._placed(Meter(1))  # Checks the sizes.

    def _placed(self, meter: Meter) -> list[PlacedTerm]:
        placed, ties, size = [], [], self._columns[-1].stop
        for (terms, A), own in zip(self.blocks, self._columns, strict=True):
            for term in (place(term, A.shape[1], meter) for term in terms):
                on = slice(own.start + term.on.start, own.start + term.on.stop)
                placed.append(term._replace(on=on))
            ties.append((slice(None), Stored(Operator(A, meter)), own))
        zero, whole = NormBall(L2Norm(len(self.b)), 0.0), BlockMap((len(self.b), size), ties)
        return [*placed, PlacedTerm(zero, whole, -self.b, slice(0, size))]

    def _formulated(self, permit: Permit) -> SumOfTerms:
        return self._sum((self._columns[-1].stop,), permit, semi_separable=True)
