"""scikit-learn estimators. X may also be a Zarr or Dask array, a path, or an opened matrix.

Those are never loaded. To fit on a cluster, pass `mpdist.open_matrix(X, client=client)`.
"""

import math
import os
import warnings
from typing import Any, Self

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
from mpdist.driver import runs
from mpdist.driver.options import Options
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.operator import Operator
from mpdist.problems import lasso
from mpdist.problems.base import Problem
from mpdist.problems.basis_pursuit import BasisPursuit
from mpdist.problems.dantzig import Dantzig
from mpdist.problems.svm import L1SVM
from mpdist.result import Result, Status
from mpdist.sources.centred import CentredSource
from mpdist.sources.source import Source

__all__ = ["L1SVC", "BasisPursuitDenoising", "DantzigSelector", "Lasso"]

_IN_MEMORY: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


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
        (result,) = runs.solve_all([problem], Options(relative_eps=tol, max_passes=self.max_passes))
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt(result.message)
        if result.status == Status.LIMIT:
            warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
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
        """Sets `coef_`, `intercept_`, and `result_`, which holds the certificate."""
        matrix, y = self._data(X, y, y_numeric=True)
        alpha = _checks.number("alpha", self.alpha)
        self.result_, self.intercept_ = self._fitted(matrix, y.astype(float), alpha)
        self.coef_ = self.result_.x
        return self

    def predict(self, X: Any) -> Vector:
        return self._scores(X)[:, 0]

    def _fitted(self, matrix: Matrix, y: Vector, alpha: float) -> tuple[Result, float]:
        if not self.fit_intercept:
            return self._centred_fit(matrix, y, alpha), 0.0
        moments = Operator(matrix).moments
        with Matrix(
            matrix._engine.for_source(CentredSource(matrix._engine.source, moments))
        ) as centred:
            result = self._centred_fit(centred, y - y.mean(), alpha)
        return result, float(y.mean() - moments.mean @ result.x)

    def _centred_fit(self, matrix: Matrix, y: Vector, alpha: float) -> Result:
        raise NotImplementedError


class Lasso(_Regressor):
    """Minimises ‖y − Xw − c‖₂²/(2·n_samples) + alpha·‖w‖₁, as `sklearn.linear_model.Lasso` does.

    Args:
        tol: The accuracy, as a fraction of the problem's own scale.
        max_passes: A limit on the passes over X.
    """

    def _fitted(self, matrix: Matrix, y: Vector, alpha: float) -> tuple[Result, float]:
        lam = len(y) * _checks.number("alpha", alpha, positive=True)
        result = self._solved(lasso.Lasso(matrix, y, lam, intercept=self.fit_intercept))
        return result, result.intercept or 0.0


class BasisPursuitDenoising(_Regressor):
    """Minimises ‖w‖₁ subject to a root-mean-square residual of at most alpha. Arguments as for `Lasso`.

    If not even least squares fits so well, it warns, and allows 0.1% more than that leaves.
    """

    def _centred_fit(self, matrix: Matrix, y: Vector, alpha: float) -> Result:
        result = self._solved(BasisPursuit(matrix, y, alpha * math.sqrt(len(y))))
        if result.least_delta is None:
            return result
        least = result.least_delta / math.sqrt(len(y))
        warnings.warn(
            f"no w fits to within alpha = {alpha:g}; the least is {least:.6g}",
            ConvergenceWarning,
            stacklevel=4,
        )
        return self._solved(BasisPursuit(matrix, y, 1.001 * result.least_delta))


class DantzigSelector(_Regressor):
    """Minimises ‖w‖₁ subject to ‖Xᵀ(y − Xw − c)‖_∞/n_samples ≤ alpha. Arguments as for `Lasso`."""

    def _centred_fit(self, matrix: Matrix, y: Vector, alpha: float) -> Result:
        return self._solved(Dantzig(matrix, y, alpha * len(y)))


class L1SVC(ClassifierMixin, _Linear):  # type: ignore[misc]
    """`mpdist.L1SVM`, one class against the rest where there are more than two.

    Args:
        radius: The ℓ2 norm allowed to the slacks. By default the largest absolute value in X.
    """

    def __init__(
        self, radius: float | None = None, *, tol: float = 1e-4, max_passes: float | None = None
    ) -> None:
        self.radius, self.tol, self.max_passes = radius, tol, max_passes

    def fit(self, X: Any, y: Any) -> Self:
        """Sets `coef_`, `intercept_`, `classes_`, and `results_`, one for each row of `coef_`."""
        matrix, y = self._data(X, y)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError("y must have at least two classes, but it has only one class")
        radius = self.radius if self.radius is not None else Operator(matrix).moments.largest or 1.0
        chosen = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        self.results_ = [self._solved(L1SVM(matrix, y == label, radius=radius)) for label in chosen]
        self.coef_ = np.array([result.x for result in self.results_])
        self.intercept_ = np.array([result.bias for result in self.results_])
        return self

    def decision_function(self, X: Any) -> Array:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return np.asarray(
            self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]
        )
