"""Matrix games."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpdist._arrays import Vector, dot
from mpdist.functions.faces.domains import Simplex
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import real_matrix
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation
from mpdist.problems.saddle.bilinear import NIL_OF_PAYOFFS, BilinearForm, BilinearSaddle, OnProducts
from mpdist.problems.saddle.form import SaddleForm


class MatrixGame(BilinearSaddle):
    """A zero-sum game: min over x, max over y, both in simplices, of yᵀAx.

    The result's `objective` is max(Ax), and its `lower_bound` is min(Aᵀy).

    Args:
        A: What the player of the columns, x, pays the player of the rows, y. An opened matrix, or
            anything that `open_matrix` takes.

    Examples:
        >>> result = mpdist.solve(mpdist.MatrixGame(np.array([[3.0, 0.0], [0.0, 1.0]])), eps=1e-6)
        >>> round(result.objective, 3), result.x.round(3)
        (0.75, array([0.25, 0.75]))
    """

    def __init__(self, A: object) -> None:
        A = real_matrix("A", A)
        super().__init__(A, Simplex(A.shape[1]), Simplex(A.shape[0]))

    def _formulated(self, permit: Permit) -> Formulation:
        if not (operator := self._operator(permit)).has_lines:
            return super()._formulated(permit)
        moments = operator.moments
        return _Game(
            operator=operator, probed=None, low=moments.low, high=moments.high, **self._data()
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Game(OnProducts):
    #: The range of each column.
    low: Vector
    high: Vector

    @property
    def _largest(self) -> float:
        return float(max(self.high.max(), -self.low.min()))

    @cached_property
    def scale(self) -> float:
        return float(self.high.max() - self.low.min()) / 2 or self._largest or 1.0

    def eps_for(self, best: Certificate, accuracy: Accuracy) -> float:
        """Only the columns that are played set the floor, however large the others are."""
        played = dot(best.x, np.maximum(self.high, -self.low))
        return accuracy.within(best.objective, max(NIL_OF_PAYOFFS * played, 1e-13 * self.scale))

    def _form(self, setup: str, sampled: bool) -> SaddleForm:
        lipschitz = self._largest if setup == "entropy" else 0.0
        return BilinearForm(self, self._geometries(setup), lipschitz)
