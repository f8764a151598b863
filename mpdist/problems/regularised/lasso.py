"""The lasso, with any of the norms."""

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.functions.base import WeightedNorm
from mpdist.functions.faces import kinds
from mpdist.functions.faces.norms import NormArgument, variables_for
from mpdist.functions.faces.term import Term
from mpdist.functions.l2 import L2Norm
from mpdist.functions.squared import SquaredLoss
from mpdist.matrix import tall
from mpdist.matrix.meter import Permit, unlimited
from mpdist.matrix.opening import real_matrix
from mpdist.matrix.views.centred import centred
from mpdist.problems.problem import MatrixProblem
from mpdist.problems.regularised.formulation import Regularised


class Lasso(MatrixProblem):
    """Minimise ½‖Ax + c − b‖₂² + lam·‖x‖. A itself is never rewritten.

    The result's `y` has ‖Aᵀy‖* ≤ lam in the dual norm, and proves the lower bound bᵀy − ½‖y‖₂².

    Args:
        A: The matrix, one sample a row: an opened one, or anything that `open_matrix` takes.
        b: The response, one number for each row.
        lam: The weight of the penalty, above 0. It is scikit-learn's alpha times the number of rows.
        norm: `L1`, `GroupL2`, `Nuclear` or `SparsePlusLowRank`. The default is the ℓ1 norm.
        intercept: Let the constant c be free, and return it as `Result.intercept`. Otherwise it is 0.
        standardize: Penalise the coefficients of columns scaled to a standard deviation of 1. `x` is
            for the columns as they are, so the penalty is lam·‖std·x‖.

    Examples:
        >>> result = mpdist.solve(mpdist.Lasso(np.eye(3), [5.0, 0.5, -2.0], lam=1.0))
        >>> result.x.round(3)
        array([ 4.,  0., -1.])
    """

    def __init__(
        self,
        A: object,
        b: ArrayLike,
        lam: float,
        *,
        norm: NormArgument | Term | None = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        self.lam = _checks.number("lam", lam, positive=True)
        self.A = real_matrix("A", A)
        self.b = _checks.of_sane_size(_checks.real_vector("b", b, self.A.shape[0], "rows"))
        self.norm = kinds.as_norm(norm)
        self.intercept, self.standardize = bool(intercept), bool(standardize)
        if not variables_for(self.norm, self.A.shape[1]).norm.separable() and self.standardize:
            raise InputError(
                f"standardize scales columns, which would change the rank in {self.norm!r}"
            )

    def lam_max(self) -> float:
        """The least lam at which x = 0 is optimal. It takes a pass.

        Returns:
            The dual norm of Aᵀb, with the intercept and the scaling taken into account.

        Examples:
            >>> mpdist.Lasso(np.eye(3), [5.0, 0.5, -2.0], lam=1.0).lam_max()
            5.0
        """
        problem = self._formulated(unlimited)
        return problem.variables.norm.dual(problem.operator.adjoint(problem.target))

    def _formulated(self, permit: Permit) -> Regularised:
        return self._formulated_for(permit, 0)

    def _formulated_for(self, permit: Permit, solves: int) -> Regularised:
        (m, n), matrix = self.A.shape, self._operator(permit)
        variables = variables_for(self.norm, n)
        if self.standardize:
            if matrix.has_lines and tall.pays(matrix.engine, solves):
                matrix.gram(self.b)
            moments = matrix.survey((centred(self.b) if self.intercept else self.b)[None])
            deviations = np.where(
                moments.high > moments.low, np.sqrt(moments.squared_deviations / m), 1
            )
            variables = variables.for_columns_over(deviations)
        return Regularised(
            operator=variables.view(matrix),
            variables=variables,
            b=self.b,
            loss=SquaredLoss(),
            penalty=WeightedNorm(variables.norm, self.lam),
            weighted="penalty",
            misfit=L2Norm(m),
            intercept=self.intercept,
        )
