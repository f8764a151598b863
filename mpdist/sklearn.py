"""scikit-learn estimators. X may also be a Zarr or Dask array, a path, or an opened matrix.

Those are never loaded. To fit on a cluster, pass `mpdist.open_matrix(X, client=client)`.
"""

import math
import os
import warnings
from typing import Any, NamedTuple, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("mpdist.sklearn needs the extra mpdist[sklearn] installed") from error

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.driver import launch
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.operator import Operator
from mpdist.matrix.views.centred import Centred
from mpdist.matrix.views.scaled import Scaled
from mpdist.problems.constrained.basis_pursuit import BasisPursuit
from mpdist.problems.constrained.dantzig import Dantzig
from mpdist.problems.problem import MatrixProblem, Problem
from mpdist.problems.regularised import lasso
from mpdist.problems.saddle.svm import L1SVM
from mpdist.result import Result, Status
from mpdist.runs.options import Options
from mpdist.sources.source import Source

__all__ = ["L1SVC", "BasisPursuitDenoising", "DantzigSelector", "Lasso"]

_IN_MEMORY: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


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


class _Linear(BaseEstimator):  # type: ignore[misc]
    tol: float
    max_passes: float | None
    coef_: Array
    intercept_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _opened(self, X: Any, *, reset: bool) -> Matrix:
        stored = type(X).__module__.partition(".")[0] in ("zarr", "dask", "h5py")
        if not (stored or isinstance(X, Matrix | Source | str | os.PathLike)):
            return open_matrix(validate_data(self, X, reset=reset, **_IN_MEMORY))
        return validate_data(self, open_matrix(X), reset=reset, skip_check_array=True)  # type: ignore[no-any-return]

    def _data(self, X: Any, y: Any, **options: Any) -> tuple[Matrix, Array]:
        y = validate_data(self, "no_validation", y, **options)
        if (matrix := self._opened(X, reset=True)).shape[0] != len(y):
            raise InputError(f"X has {matrix.shape[0]} samples, but y has {len(y)}")
        return matrix, y

    def _solved(self, problem: Problem) -> Result:
        tol = _checks.number("tol", self.tol, positive=True)
        result = launch.solve(problem, Options(relative_eps=tol, max_passes=self.max_passes))
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt(result.message)
        if result.status == Status.LIMIT:
            advice = result.message.replace("raise eps", "raise tol")
            warnings.warn(
                advice.replace("give max_seconds", "give max_passes"),
                ConvergenceWarning,
                stacklevel=3,
            )
        return result

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        images = Operator(self._opened(X, reset=False)).images(np.atleast_2d(self.coef_))
        return np.asarray(images.T + self.intercept_)


class _Regressor(RegressorMixin, _Linear):  # type: ignore[misc]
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
            >>> from mpdist.sklearn import Lasso
            >>> print(Lasso(alpha=0.1).fit([[0.0], [1.0]], [1.0, 3.0]).result_.status)
            solved
        """
        matrix, y = self._data(X, y, y_numeric=True)
        alpha = _checks.number("alpha", self.alpha)
        self.result_, self.intercept_ = self._fitted(matrix, y.astype(float), alpha)
        self.coef_ = self.result_.x
        return self

    def predict(self, X: Any) -> Vector:
        """The fitted values.

        Args:
            X: One sample a row, in memory or stored.

        Returns:
            X·coef_ + intercept_, one number for each sample.

        Examples:
            >>> from mpdist.sklearn import Lasso
            >>> Lasso(alpha=0.1).fit([[0.0], [1.0]], [1.0, 3.0]).predict([[2.0]]).round(2)
            array([4.4])
        """
        return self._scores(X)[:, 0]

    def _fitted(self, matrix: Matrix, y: Vector, alpha: float) -> tuple[Result, float]:
        if not self.fit_intercept:
            return self._constrained_fit(_Data(matrix, y, None), alpha), 0.0
        moments = Operator(matrix).moments
        data = _Data(matrix, y - y.mean(), (moments.high > moments.low).astype(float))
        result = self._constrained_fit(data, alpha)
        return result, float(y.mean() - moments.mean @ result.x)

    def _constrained_fit(self, data: _Data, alpha: float) -> Result:
        raise NotImplementedError


class Lasso(_Regressor):
    """Minimises ‖y − Xw − c‖₂²/(2·n_samples) + alpha·‖w‖₁, as `sklearn.linear_model.Lasso` does.

    Args:
        alpha: The weight of the penalty, above 0.
        fit_intercept: Let the constant c be free. Otherwise it is 0.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import Lasso
        >>> X, y = np.array([[0.0, 1.0], [1.0, 0.0], [2.0, 0.0], [3.0, 1.0]]), [1.0, 3.0, 5.0, 7.0]
        >>> Lasso(alpha=0.25).fit(X, y).coef_.round(2)
        array([1.8, 0. ])
    """

    def _fitted(self, matrix: Matrix, y: Vector, alpha: float) -> tuple[Result, float]:
        lam = len(y) * _checks.number("alpha", alpha, positive=True)
        result = self._solved(lasso.Lasso(matrix, y, lam, intercept=self.fit_intercept))
        return result, result.intercept or 0.0


class BasisPursuitDenoising(_Regressor):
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
        result = self._solved(data.posed(_Pursuit, alpha * math.sqrt(len(data.y))))
        if result.least_delta is None:
            return result
        least = result.least_delta / math.sqrt(len(data.y))
        warnings.warn(
            f"no w fits to within alpha = {alpha:g}; the least is {least:.6g}",
            ConvergenceWarning,
            stacklevel=4,
        )
        return self._solved(data.posed(_Pursuit, 1.001 * result.least_delta))


class DantzigSelector(_Regressor):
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
        return self._solved(data.posed(_Dantzig, alpha * len(data.y)))


class L1SVC(ClassifierMixin, _Linear):  # type: ignore[misc]
    """The classifier of `mpdist.L1SVM`, one class against the rest where there are more than two.

    Args:
        radius: The ℓ2 norm allowed to the slacks. By default the largest distance of an entry of X from
            the mean of its column.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import L1SVC
        >>> X, y = np.array([[1.0, 5.0], [2.0, 6.0], [1.0, 1.0], [2.0, 0.0]]), ["a", "a", "b", "b"]
        >>> L1SVC(radius=0.1).fit(X, y).coef_.round(2)
        array([[ 0., -1.]])
    """

    def __init__(
        self, radius: float | None = None, *, tol: float = 1e-4, max_passes: float | None = None
    ) -> None:
        self.radius, self.tol, self.max_passes = radius, tol, max_passes

    def fit(self, X: Any, y: Any) -> Self:
        """Solve for these data.

        Args:
            X: One sample a row, in memory or stored.
            y: The class of each sample.

        Returns:
            The estimator, with `coef_`, `intercept_`, `classes_`, and `results_`, which holds a
            certificate for each row of `coef_`.

        Examples:
            >>> from mpdist.sklearn import L1SVC
            >>> X, y = np.array([[5.0], [6.0], [1.0], [0.0]]), ["a", "a", "b", "b"]
            >>> L1SVC().fit(X, y).classes_.tolist()
            ['a', 'b']
        """
        matrix, y = self._data(X, y)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError("y must have at least two classes, but it has only one class")
        if (radius := self.radius) is None:
            radius = Operator(matrix).moments.largest_deviation or 1.0
        chosen = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        self.results_ = [self._solved(L1SVM(matrix, y == label, radius=radius)) for label in chosen]
        self.coef_ = np.array([result.x for result in self.results_])
        self.intercept_ = np.array([result.bias for result in self.results_])
        return self

    def decision_function(self, X: Any) -> Array:
        """How far each sample lies on the side of each class.

        Args:
            X: One sample a row, in memory or stored.

        Returns:
            A column for each class. With two classes, a vector that is positive for the second.

        Examples:
            >>> from mpdist.sklearn import L1SVC
            >>> X, y = np.array([[5.0], [6.0], [1.0], [0.0]]), ["a", "a", "b", "b"]
            >>> L1SVC().fit(X, y).decision_function([[2.0], [7.0]]).round(2)
            array([ 1., -4.])
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        """The classes.

        Args:
            X: One sample a row, in memory or stored.

        Returns:
            For each sample, the class with the largest `decision_function`.

        Examples:
            >>> from mpdist.sklearn import L1SVC
            >>> X, y = np.array([[5.0], [6.0], [1.0], [0.0]]), ["a", "a", "b", "b"]
            >>> L1SVC().fit(X, y).predict([[2.0], [7.0]]).tolist()
            ['b', 'a']
        """
        scores = self.decision_function(X)
        return np.asarray(
            self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]
        )
