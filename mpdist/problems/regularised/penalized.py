"""Penalised recovery."""

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist.functions.max_norm import checked_blocks, fit_norm
from mpdist.functions.public import kinds
from mpdist.functions.public.norms import NormArgument, variables_for
from mpdist.functions.public.term import Term
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import real_matrix
from mpdist.matrix.row_data import by_row
from mpdist.problems.problem import MatrixProblem
from mpdist.problems.regularised.formulation import Recovery


class PenalizedRecovery(MatrixProblem):
    """Minimise ‖x‖ + lam·‖Ax − b‖_p, in which the misfit is not squared.

    The result's `y` has ‖Aᵀy‖* ≤ 1 and ‖y‖_p* ≤ lam in the dual norms, and proves the lower bound bᵀy.

    Args:
        A: The matrix: an opened one, or anything that `open_matrix` takes.
        b: One number for each row.
        lam: The weight of the misfit, above 0.
        p: The norm of the misfit: 2 or inf.
        norm: `L1`, `GroupL2`, `Nuclear` or `SparsePlusLowRank`. The default is the ℓ1 norm.
        blocks: With p = inf, a label for each row. Then the misfit is the largest ℓ2 norm of a block.

    Examples:
        >>> problem = mpdist.PenalizedRecovery(np.eye(2), [3.0, -4.0], lam=2.0)
        >>> mpdist.solve(problem, eps=1e-6).x.round(3)
        array([ 3., -4.])
    """

    def __init__(
        self,
        A: object,
        b: ArrayLike,
        lam: float,
        p: float | str = 2,
        *,
        norm: NormArgument | Term | None = None,
        blocks: ArrayLike | None = None,
    ) -> None:
        self.lam = _checks.number("lam", lam, positive=True)
        self.A = real_matrix("A", A)
        m, n = self.A.shape
        self.b = _checks.of_sane_size(_checks.real_vector("b", by_row(self.A, b, "b"), m, "rows"))
        self.p = _checks.fit_order(p)
        self.blocks, self.norm = (
            checked_blocks(self.p, by_row(self.A, blocks, "blocks"), m),
            kinds.as_norm(norm),
        )
        variables_for(self.norm, n)

    def _formulated(self, permit: Permit) -> Recovery:
        m, n = self.A.shape
        variables, fit = variables_for(self.norm, n), fit_norm(self.p, self.blocks, m)
        return Recovery(
            operator=variables.view(self._matrix(permit)),
            variables=variables,
            b=self.b,
            lam=self.lam,
            misfit=fit,
        )
