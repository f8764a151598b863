"""The lasso and its kin: any family and norm, a ridge, weights, covariates, an offset and signs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Indices, Vector
from mpdist.errors import InputError
from mpdist.families.base import Family
from mpdist.families.registry import family_named
from mpdist.functions.elastic_net import ElasticNet
from mpdist.functions.public import kinds
from mpdist.functions.public.norms import NormArgument, variables_for
from mpdist.functions.public.term import Term
from mpdist.matrix.meter import Permit, unlimited
from mpdist.matrix.opening import real_matrix
from mpdist.matrix.operator import Operator
from mpdist.matrix.row_data import by_row, response_by_row
from mpdist.matrix.statistics import deviations
from mpdist.matrix.views.centred import centred
from mpdist.problems.problem import MatrixProblem
from mpdist.problems.regularised.covariates import checked, checked_offset
from mpdist.problems.regularised.regression import Regression
from mpdist.problems.regularised.unpenalised import Unpenalised

#: The driver holds so many copies of the unpenalised columns.
_COPIES = 6
#: A row of less than this share of the largest weight may hold a fill value, which would swamp a mean.
_UNEVEN = 1e-6
#: No loss of a response that is accepted comes near this, but one of an exponential may.
_LARGEST_LOSS = 1e120


class Lasso(MatrixProblem):
    """Minimise Σ wᵢ·loss(ηᵢ, bᵢ) + lam·(l1_ratio·‖x‖ + (1 − l1_ratio)·½‖x‖₂²), with η = Ax + c + Zz.

    Any offset is added to η. By default the objective is ½‖Ax − b‖₂² + lam·‖x‖₁. Then the result's `y`
    has ‖Aᵀy‖_∞ ≤ lam, and proves the lower bound bᵀy − ½‖y‖₂². A itself is never rewritten.

    Args:
        A: The matrix, one sample a row: an opened one, or anything that `open_matrix` takes.
        b: The response, one number for each row. For the logistic loss, labels of two kinds. A
            series is matched to A's rows by name, and a row where it is missing gets the weight 0.
        lam: The weight of the penalty, above 0. It is scikit-learn's alpha times the number of rows, or
            times the sum of their weights.
        norm: `L1`, `GroupL2`, `Nuclear` or `SparsePlusLowRank`. The default is the ℓ1 norm.
        intercept: Let the constant c be free, and return it as `Result.intercept`. Otherwise it is 0.
        standardize: Penalise the coefficients of columns scaled to a standard deviation of 1, in which
            each row counts by its weight. `x` is for the columns as they are.
        loss: `"squared"` is ½(η − b)². `"logistic"` is log(1 + exp(−s·η)), where s is +1 for the label
            that sorts last, and −1 for the other. `"poisson"`, for counts, is exp(η) − b·η less its
            least value, which makes it half the deviance.
        l1_ratio: From 1, for the norm alone, to 0, for a ridge alone. Between them lies the elastic net.
        sample_weight: w, a weight of at least 0 for each row. By default all are 1.
        covariates: Z, a small table with a row for each of A's. Its coefficients z are not penalised,
            and come back as `Result.covariate_coef`.
        nonnegative: Require x ≥ 0. It does not apply to c or z.
        offset: A known number for each row that is added to η, such as the logarithm of its exposure.

    Examples:
        >>> result = mpdist.solve(mpdist.Lasso(np.eye(3), [5.0, 0.5, -2.0], lam=1.0))
        >>> result.x.round(3)
        array([ 4.,  0., -1.])

        The second column says nothing of these labels.

        >>> A = np.array([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]])
        >>> sick = mpdist.Lasso(A, ["yes", "yes", "no", "no"], lam=1.0, loss="logistic")
        >>> mpdist.solve(sick).x.round(3)
        array([1.099, 0.   ])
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
        loss: str = "squared",
        l1_ratio: float = 1.0,
        sample_weight: ArrayLike | None = None,
        covariates: object = None,
        nonnegative: bool = False,
        offset: ArrayLike | None = None,
    ) -> None:
        self.lam = _checks.number("lam", lam, positive=True)
        self.loss = (family := family_named(loss)).name
        self.l1_ratio = _checks.number("l1_ratio", l1_ratio)
        if self.l1_ratio > 1:
            raise InputError(f"l1_ratio must be between 0 and 1, not {l1_ratio!r}")
        self.A = real_matrix("A", A)
        m = self.A.shape[0]
        b, left_out = response_by_row(self.A, b, labels=family.takes_labels)
        self.covariates, left_out = checked(covariates, self.A, left_out)
        self.offset, left_out = checked_offset(offset, self.A, left_out)
        weights = by_row(self.A, sample_weight, "sample_weight", left_out)
        self.sample_weight = _weights(weights, left_out, m)
        self.b = family.checked_response(b, m)
        family.check_rows(self.b, self.sample_weight, "the rows of a weight above 0")
        self.norm = kinds.as_norm(norm)
        self.intercept, self.standardize = bool(intercept), bool(standardize)
        self.nonnegative = bool(nonnegative)
        self._check_norm()

    def _check_norm(self) -> None:
        variables = variables_for(self.norm, self.A.shape[1], free=True)
        if variables.norm.separable():
            return
        if self.standardize:
            raise InputError(
                f"standardize scales columns, which would change the rank in {self.norm!r}"
            )
        if self.nonnegative:
            raise InputError(f"nonnegative goes with L1 and GroupL2, not with {self.norm!r}")
        if variables.copies > 1 and self.l1_ratio < 1:
            raise InputError(f"{self.norm!r} takes no ridge; leave l1_ratio at 1")

    def lam_max(self) -> float:
        """The least lam at which x = 0 is optimal, but for any free entries. It takes a pass.

        Returns:
            That lam, with all the other arguments taken into account. For a ridge alone it is infinite.

        Examples:
            >>> mpdist.Lasso(np.eye(3), [5.0, 0.5, -2.0], lam=1.0).lam_max()
            5.0
        """
        return self._formulated(unlimited).prepared(None).lam_max()

    def _formulated(self, permit: Permit) -> Regression:
        problem = regression(self, self._operator(permit), self.sample_weight)
        if not family_of(self).is_least_squares and not problem.scale < _LARGEST_LOSS:
            raise InputError(
                "the loss overflows even at x = 0; the offset is added to η, so for counts give the "
                "logarithm of the exposure"
            )
        if problem.is_unbounded:
            raise InputError(
                f"{family_of(self).unbounded_cause}, so their coefficients have no finite optimum; "
                "penalise that column, or leave out the column or those rows"
            )
        return problem

    def _naming(self) -> dict[str, Any]:
        names = self.covariates and self.covariates.names
        return {"classes": family_of(self).classes(self.b), "covariate_names": names}


def family_of(lasso: Lasso) -> Family:
    return family_named(lasso.loss)


def _weights(given: ArrayLike | None, left_out: Array | None, rows: int) -> Vector | None:
    """A row that is left out gets the weight 0."""
    if given is None and left_out is None:
        return None
    weights = (
        np.ones(rows) if given is None else _checks.weights("sample_weight", given, rows, "rows")
    )
    weights = weights if left_out is None else np.where(left_out, 0, weights)
    if not weights.any():
        raise InputError("sample_weight is zero for every row; at least one weight must be above 0")
    return _checks.of_sane_size(weights, "sample_weight")


def _unpenalised(
    lasso: Lasso, matrix: Operator, indices: Indices, rows: Vector | None
) -> Unpenalised:
    m, table = matrix.shape[0], lasso.covariates
    count = len(indices) + (table.shape[1] if table else 0)
    if not count and (not lasso.intercept or (family_of(lasso).is_least_squares and rows is None)):
        return Unpenalised.none(m)  # Centring does all that an intercept would.
    if len(indices) and (size := 8 * _COPIES * count * max(m, count)) > matrix.capacity:
        raise InputError(
            f"{count} unpenalised columns take {size:,} bytes, which is more than the memory budget "
            "leaves; raise it, or give them a small weight instead of 0"
        )
    own, ridge = matrix.kept_columns(indices), None
    if lasso.l1_ratio < 1:
        ridge = np.full(len(indices), 1 - lasso.l1_ratio)
    if lasso.standardize and len(indices):
        spreads = deviations(own, rows, matrix.engine.source.dtype)
        ridge = None if ridge is None else ridge * spreads**2
        if lasso.intercept:  # It does the work of the constant columns.
            own = own * (spreads > 0)[:, None]
    columns = np.vstack([table.values.T, own]) if table else own
    columns = columns if lasso.sample_weight is None else columns * (lasso.sample_weight > 0)
    options = {"intercept": lasso.intercept, "nonnegative": lasso.nonnegative}
    return Unpenalised.of(columns, indices, rows, ridge=ridge, **options)


def regression(
    lasso: Lasso, matrix: Operator, rows: Vector | None, left_out: Vector | None = None
) -> Regression:
    """With these weights for its rows, and those for the error of a fold."""
    (m, n), rows = matrix.shape, None if rows is None or (rows == 1).all() else rows
    variables = variables_for(lasso.norm, n, free=True)
    family, given = family_of(lasso), lasso.sample_weight
    if left_out is not None:
        family.check_rows(lasso.b, rows, "the rows outside one of the folds")
    unpenalised = _unpenalised(lasso, matrix, variables.free, rows)
    b = lasso.b if family.is_least_squares else np.zeros(m)
    explained = np.zeros(len(unpenalised.free.lines))
    if lasso.offset is not None:
        b = b - lasso.offset.values[:, 0]
    if given is not None:  # A row that does not count may hold anything.
        b = np.where(given, b, b[given.argmax()])
    if family.is_least_squares and len(unpenalised.means):
        # What is left may be far smaller than b, and must not drown in it.
        explained = unpenalised.explained(centred(b) if lasso.intercept else b, rows)
        b = b - explained @ unpenalised.free.lines
    ridge = None
    if lasso.l1_ratio < 1:
        factors = np.ones(n) if variables.factors is None else variables.factors
        ridge = (1 - lasso.l1_ratio) * np.where(factors, factors, 1) ** 2
    return Regression(
        operator=variables.view(matrix),
        matrix=matrix,
        variables=variables,
        nonnegative=lasso.nonnegative,
        b=b,
        base=family.loss(lasso.b, rows),
        left_out=None if left_out is None else family.error(lasso.b, left_out / left_out.sum()),
        penalty=ElasticNet(
            variables.norm, lasso.lam, lasso.l1_ratio, ridge, nonnegative=lasso.nonnegative
        ),
        intercept=lasso.intercept,
        centred=lasso.intercept and (given is None or given.min() > _UNEVEN * given.max()),
        unpenalised=unpenalised,
        explained=explained,
        standardize=lasso.standardize,
    )
