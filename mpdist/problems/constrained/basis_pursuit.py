"""Basis pursuit, with any of the norms."""

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import wide
from mpdist.errors import InputError
from mpdist.functions.max_norm import checked_blocks, fit_norm
from mpdist.functions.public import kinds
from mpdist.functions.public.norms import NormArgument, variables_for
from mpdist.functions.public.term import Term
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.row_data import by_row
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.problem import MatrixProblem


class BasisPursuit(MatrixProblem):
    """Minimise ‖x‖ subject to ‖Ax − b‖_p ≤ delta.

    `solved` means that the misfit of x is at most delta + eps, and that its norm is at most the optimum.
    The result's `y` proves that, by the lower bound (bᵀy − delta·‖y‖_p*)/‖Aᵀy‖* in the dual norms.
    If A or b is complex, so is x, and ‖x‖₁ is the sum of its moduli.

    Args:
        A: The matrix: an opened one, or anything that `open_matrix` takes.
        b: One number for each row.
        delta: The misfit allowed.
        p: The norm of the misfit: 2 or inf.
        norm: `L1`, `GroupL2`, `Nuclear` or `SparsePlusLowRank`. The default is the ℓ1 norm.
        nonnegative: Require x ≥ 0. It goes with the ℓ1 norm only.
        blocks: With p = inf, a label for each row. Then each block's ℓ2 misfit is at most delta.

    Examples:
        Two of 100 entries are recovered from 30 measurements.

        >>> A = np.random.default_rng(0).standard_normal((30, 100))
        >>> result = mpdist.solve(mpdist.BasisPursuit(A, 2 * A[:, 7] - A[:, 40]))
        >>> np.flatnonzero(result.x), result.x[[7, 40]].round(2)
        (array([ 7, 40]), array([ 2., -1.]))
    """

    nonnegative = False

    def __init__(
        self,
        A: object,
        b: ArrayLike,
        delta: float = 0.0,
        p: float | str = 2,
        *,
        norm: NormArgument | Term | None = None,
        nonnegative: bool = False,
        blocks: ArrayLike | None = None,
    ) -> None:
        self.delta = _checks.number("delta", delta)
        self.p = _checks.fit_order(p)
        self.A = open_matrix(A)
        m, n = self.A.shape
        b = _checks.vector("b", by_row(self.A, b, "b"), m, "rows")
        self.b = _checks.of_sane_size(b.astype(wide(b.dtype, self.A.dtype)))
        self.blocks, self.norm = (
            checked_blocks(self.p, by_row(self.A, blocks, "blocks"), m),
            kinds.as_norm(norm),
        )
        order, self.nonnegative = variables_for(self.norm, n).norm.order, bool(nonnegative)
        if self.nonnegative and self.b.dtype.kind == "c":
            raise InputError("nonnegative has no meaning for complex A or b")
        if self.nonnegative and order != 1:
            raise InputError(f"nonnegative goes with the ℓ1 norm only, not with {self.norm!r}")

    def _formulated(self, permit: Permit) -> Constrained:
        (m, n), matrix = self.A.shape, self._matrix(permit)
        variables, is_complex = variables_for(self.norm, n), self.b.dtype.kind == "c"
        return Constrained(
            operator=variables.view(matrix),
            matrix=matrix,
            variables=variables,
            nonnegative=self.nonnegative,
            target=self.b,
            fit=fit_norm(self.p, self.blocks, m),
            delta=self.delta,
            unsampled="it does not take complex problems" if is_complex else variables.unsampled,
        )
