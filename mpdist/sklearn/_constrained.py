"""The least ℓ1 norm under a bound on the residual, or on its correlations."""

import math
import warnings
from typing import Any, NamedTuple, Self

from sklearn.exceptions import ConvergenceWarning

from mpdist import _checks
from mpdist._arrays import Vector
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.meter import Permit
from mpdist.matrix.operator import Operator
from mpdist.matrix.views.centred import Centred
from mpdist.matrix.views.scaled import Scaled
from mpdist.problems.constrained.basis_pursuit import BasisPursuit
from mpdist.problems.constrained.dantzig import Dantzig
from mpdist.problems.problem import MatrixProblem, Problem
from mpdist.result import Result
from mpdist.sklearn._base import Regressor


class _Centring(MatrixProblem):
    #: If columns are to be centred, 1 for each that varies. Rounding would leave noise in the rest.
    varies: Vector | None = None

    def _matrix(self, permit: Permit) -> LinearMap:
        matrix = super()._matrix(permit)
        return matrix if self.varies is None else Scaled(Centred(matrix), self.varies)


class _Pursuit(_Centring, BasisPursuit):
    pass


class _Dantzig(_Centring, Dantzig):
    pass


class _Data(NamedTuple):
    matrix: Matrix
    y: Vector
    varies: Vector | None

    def posed(self, kind: type[_Pursuit] | type[_Dantzig], delta: float) -> Problem:
        problem = kind(self.matrix, self.y, delta)
        problem.varies = self.varies
        return problem


class _Constrained(Regressor):
    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        tol: float = 1e-4,
        max_passes: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_passes = max_passes

    def fit(self, X: Any, y: Any) -> Self:
        """Solve for these data.

        Args:
            X: One sample a row, in memory or stored.
            y: The response, one number for each sample.

        Returns:
            The estimator, with `coef_`, `intercept_`, and `result_`, which holds the certificate.

        Examples:
            >>> from mpdist.sklearn import DantzigSelector
            >>> print(DantzigSelector(alpha=0.1).fit([[0.0], [1.0]], [1.0, 3.0]).result_.status)
            solved
        """
        matrix, y = self._data(X, y, y_numeric=True)
        alpha = _checks.number("alpha", self.alpha)
        self.result_, self.intercept_ = self._fitted(matrix, y.astype(float), alpha)
        self.coef_ = self.result_.x
        return self

    def _fitted(self, matrix: Matrix, y: Vector, alpha: float) -> tuple[Result, float]:
        if not self.fit_intercept:
            return self._constrained_fit(_Data(matrix, y, None), alpha), 0.0
        moments = Operator(matrix).moments
        data = _Data(matrix, y - y.mean(), (moments.high > moments.low).astype(float))
        result = self._constrained_fit(data, alpha)
        return result, float(y.mean() - moments.mean @ result.x)

    def _constrained_fit(self, data: _Data, alpha: float) -> Result:
        raise NotImplementedError


class BasisPursuitDenoising(_Constrained):
    """Minimises ‖w‖₁ subject to a root-mean-square residual of at most alpha.

    If not even least squares fits so well, it warns, and allows 0.1% more than that leaves.

    Args:
        alpha: The root mean square allowed to y − Xw − c.
        fit_intercept: Let the constant c be free. Otherwise it is 0.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import BasisPursuitDenoising
        >>> X, y = np.array([[0.0, 1.0], [1.0, 0.0], [2.0, 0.0], [3.0, 1.0]]), [1.0, 3.0, 5.0, 7.0]
        >>> BasisPursuitDenoising(alpha=0.5).fit(X, y).coef_.round(2)
        array([1.55, 0.  ])
    """

    def _constrained_fit(self, data: _Data, alpha: float) -> Result:
        result = self._solved(data.posed(_Pursuit, alpha * math.sqrt(len(data.y)))).result
        if result.least_delta is None:
            return result
        least = result.least_delta / math.sqrt(len(data.y))
        warnings.warn(
            f"no w fits to within alpha = {alpha:g}; the least is {least:.6g}",
            ConvergenceWarning,
            stacklevel=4,
        )
        return self._solved(data.posed(_Pursuit, 1.001 * result.least_delta)).result


class DantzigSelector(_Constrained):
    """Minimises ‖w‖₁ subject to ‖Xᵀ(y − Xw − c)‖_∞/n_samples ≤ alpha.

    Args:
        alpha: The most that a feature may correlate with the residual.
        fit_intercept: Let the constant c be free. Otherwise it is 0.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import DantzigSelector
        >>> X, y = np.array([[0.0, 1.0], [1.0, 0.0], [2.0, 0.0], [3.0, 1.0]]), [1.0, 3.0, 5.0, 7.0]
        >>> DantzigSelector(alpha=0.25).fit(X, y).coef_.round(2)
        array([1.8, 0. ])
    """

    def _constrained_fit(self, data: _Data, alpha: float) -> Result:
        return self._solved(data.posed(_Dantzig, alpha * len(data.y))).result
