"""Blocks that are tied only by a linear equation: §5 of He, Juditsky and Nemirovski."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.linear_map import Meter
from mpdist.matrix.operator import Operator
from mpdist.problems.base import real_matrix
from mpdist.problems.composite import term as terms_
from mpdist.problems.composite.constraints import Ball
from mpdist.problems.composite.maps import Blocks, Stored, end_to_end
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.term import Piece, Term


class SemiSeparable(Composite):
    """Minimise Σₖ fₖ(xₖ) subject to Σₖ Aₖxₖ = b.

    `x` holds the xₖ end to end. `residual` is ‖Σ Aₖxₖ − b‖₂, unless a block's own constraint is missed
    by more, and `y` ends with the multiplier of the equation.

    Args:
        blocks: For each k, the pair of fₖ, as a list of terms, and Aₖ.
    """

    _given = ("blocks", "b")

    def __init__(self, blocks: Sequence[tuple[Sequence[Term], object]], b: ArrayLike) -> None:
        if not (
            isinstance(blocks, list | tuple)
            and blocks
            and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in blocks)
        ):
            raise InputError("blocks must be a list of pairs (terms, matrix)")
        self.blocks = [
            (terms_.checked("each block's terms", f), real_matrix("A", A)) for f, A in blocks
        ]
        for _, A in self.blocks:
            self.b = _checks.real_vector("b", b, A.shape[0], "rows")
        self._columns = end_to_end([A.shape[1] for _, A in self.blocks])
        self._shape = (self._columns[-1].stop,)
        self._pieces(Meter(1, lambda passes: None))

    def _pieces(self, meter: Meter) -> list[Piece]:
        pieces, ties = [], []
        for (terms, A), own in zip(self.blocks, self._columns, strict=True):
            for piece in (term._placed(A.shape[1], meter) for term in terms):
                pieces.append(
                    piece._replace(on=slice(own.start + piece.on.start, own.start + piece.on.stop))
                )
            ties.append((slice(None), Stored(Operator(A, meter)), own))
        whole = Blocks((len(self.b), self._shape[0]), ties)
        return [*pieces, Piece(Ball(0.0), whole, -self.b, slice(0, self._shape[0]))]
