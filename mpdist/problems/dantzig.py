"""The Dantzig selector."""

import math

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.operator import Operator
from mpdist.matrix.views import Normal
from mpdist.problems.base import Permit, of_sane_size, real_matrix
from mpdist.problems.constrained import Constrained
from mpdist.problems.fits import Fit
from mpdist.problems.norms import L1


class Dantzig(Constrained):
    """Minimise ‖x‖₁ subject to ‖Hᵀ(Ax − b)‖_∞ ≤ delta. HᵀA is never formed.

    Args:
        contrast: The matrix H, with as many rows as A. By default it is A.
    """

    _given = "A", "b", "delta", "contrast"

    def __init__(self, A: object, b: ArrayLike, delta: float, *, contrast: object = None) -> None:
        self.delta = _checks.number("delta", delta)
        self.A = real_matrix("A", A)
        m, n = self.A.shape
        self.b = of_sane_size(_checks.real_vector("b", b, m, "rows"))
        self.contrast: Matrix | None = (
            None if contrast is None else real_matrix("contrast", contrast)
        )
        if (H := self.contrast or self.A).shape[0] != m:
            raise InputError(f"contrast has {H.shape[0]} rows, but A has {m}")
        self._fit, self._variables = Fit(math.inf, None, H.shape[1]), L1()._variables(n)

    def _operator(self, permit: Permit) -> Normal:
        meter = self._meter(permit)
        contrast = None if self.contrast is None else Operator(self.contrast, meter)
        return Normal(Operator(self.A, meter), contrast)

    def _prepare(self, operator: Normal) -> None:
        if operator.target is None:
            operator.target = operator.contrast.adjoint(self.b)
        self._target = operator.target

    def _unsampled(self) -> str:
        return "a column of AᵀA takes a whole pass, so sampling cannot help the Dantzig selector"
