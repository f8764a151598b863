"""The Dantzig selector."""

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.functions.l1 import L1Norm
from mpdist.functions.max_norm import MaxNorm
from mpdist.functions.variables import Variables
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import real_matrix
from mpdist.matrix.operator import Operator
from mpdist.matrix.row_data import by_row
from mpdist.matrix.views.combinations import Normal
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.problem import MatrixProblem

_UNSAMPLED = "a column of AᵀA takes a whole pass, so sampling cannot help the Dantzig selector"


class Dantzig(MatrixProblem):
    """The Dantzig selector: minimise ‖x‖₁ subject to ‖Hᵀ(Ax − b)‖_∞ ≤ delta.

    HᵀA is never formed. The result is that of `BasisPursuit` for HᵀA and Hᵀb with p = inf.

    Args:
        A: The matrix: an opened one, or anything that `open_matrix` takes.
        b: One number for each row.
        delta: The most that a column of H may correlate with the residual.
        contrast: The matrix H, with as many rows as A. By default it is A.

    Examples:
        >>> mpdist.solve(mpdist.Dantzig(np.eye(3), [5.0, 0.5, -2.0], delta=1.0)).x.round(2)
        array([ 4.,  0., -1.])
    """

    nonnegative = False

    def __init__(self, A: object, b: ArrayLike, delta: float, *, contrast: object = None) -> None:
        self.delta = _checks.number("delta", delta)
        self.A = real_matrix("A", A)
        m = self.A.shape[0]
        self.b = _checks.of_sane_size(_checks.real_vector("b", by_row(self.A, b, "b"), m, "rows"))
        self.contrast: Matrix | None = (
            None if contrast is None else real_matrix("contrast", contrast)
        )
        if (H := self.contrast or self.A).shape[0] != m:
            raise InputError(f"contrast has {H.shape[0]} rows, but A has {m}")

    def _formulated(self, permit: Permit) -> Constrained:
        matrix = self._matrix(permit)
        normal = Normal(matrix, Operator(self.contrast, matrix.meter) if self.contrast else None)
        return Constrained(
            operator=normal,
            matrix=matrix,
            variables=Variables(L1Norm(normal.shape[1])),
            target=normal.contrast.adjoint(self.b),
            response=None if self.contrast else self.b,
            fit=MaxNorm(L1Norm(normal.shape[0])),
            delta=self.delta,
            unsampled=_UNSAMPLED,
        )
