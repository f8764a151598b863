"""Matrix games."""

from mpdist import geometry
from mpdist.matrix.operator import Operator
from mpdist.problems.base import real_matrix
from mpdist.problems.bilinear import BilinearForm, BilinearSaddle
from mpdist.problems.domains import Simplex
from mpdist.problems.saddle import SaddleForm


class MatrixGame(BilinearSaddle):
    """min over x, max over y, both in simplices, of yᵀAx.

    `objective` is max(Ax), and `lower_bound` is min(Aᵀy). The default eps is 1e-4 of half the range
    of the entries.
    """

    _given = ("A",)

    def __init__(self, A: object) -> None:
        A = real_matrix("A", A)
        super().__init__(A, Simplex(A.shape[1]), Simplex(A.shape[0]))

    def _prepare(self, operator: Operator) -> None:
        self._entries = operator.moments if operator.has_lines else None
        if self._entries is None:
            super()._prepare(operator)

    def _scale(self) -> float:
        if (entries := self._entries) is None:
            return super()._scale()
        return float(entries.high.max() - entries.low.min()) / 2 or entries.largest or 1.0

    def _form(self, setup: str, *, sampled: bool) -> SaddleForm:
        m, n = self.A.shape
        form = BilinearForm(self, (geometry.simplex(n, setup), geometry.simplex(m, setup)))
        if setup == "entropy" and self._entries:
            form.lipschitz = self._entries.largest
        return form
