"""Basis pursuit, with any of the norms."""

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import wide
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.opening import open_matrix
from mpdist.problems import norms
from mpdist.problems.base import Permit, of_sane_size
from mpdist.problems.constrained import Constrained
from mpdist.problems.fits import Fit


class BasisPursuit(Constrained):
    """Minimise ‖x‖ subject to ‖Ax − b‖_p ≤ delta.

    Args:
        A: An opened matrix, or anything that `open_matrix` takes.
        b: One number for each row.
        delta: The misfit allowed.
        p: 2 or inf.
        norm: `L1`, `GroupL2`, `Nuclear` or `SparsePlusLowRank`. The default is the ℓ1 norm.
        nonnegative: Require x ≥ 0. For the ℓ1 norm.
        blocks: With p = inf, a label for each row. Then each block's ℓ2 misfit is at most delta.

    If A or b is complex, so is x, and ‖x‖₁ is the sum of its moduli.
    """

    _given = "A", "b", "delta", "p", "norm", "nonnegative", "blocks"

    def __init__(
        self,
        A: object,
        b: ArrayLike,
        delta: float = 0.0,
        p: float | str = 2,
        *,
        norm: norms.Norm | None = None,
        nonnegative: bool = False,
        blocks: ArrayLike | None = None,
    ) -> None:
        self.delta = _checks.number("delta", delta)
        self.p = _checks.fit_order(p)
        self.A = open_matrix(A)
        m, n = self.A.shape
        b = _checks.vector("b", b, m, "rows")
        self.b = self._target = of_sane_size(b.astype(wide(b.dtype, self.A.dtype)))
        self._fit = Fit(p, blocks, m)
        self.blocks, self.norm = self._fit.blocks, norms.checked(norm)
        self._variables = self.norm._variables(n)
        self.nonnegative = bool(nonnegative)
        if self.nonnegative and self._complex:
            raise InputError("nonnegative has no meaning for complex A or b")
        if self.nonnegative and not isinstance(self.norm, norms.L1):
            raise InputError(f"nonnegative goes with the ℓ1 norm only, not with {self.norm!r}")

    def _operator(self, permit: Permit) -> LinearMap:
        return self._variables.operator(self.A, self._meter(permit))
