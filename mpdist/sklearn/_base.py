"""What the estimators share: checking data, solving, and multiplying by the coefficients."""

import os
import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.driver import launch
from mpdist.errors import InputError, outside
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.opening import open_matrix, with_column_names
from mpdist.matrix.operator import Operator
from mpdist.result import Status
from mpdist.runs.options import Options
from mpdist.runs.outcome import Outcome
from mpdist.sources.names import listing
from mpdist.sources.source import Source

_IN_MEMORY: dict[str, Any] = {
    "accept_sparse": ["csr", "csc"],
    "dtype": [np.float64, np.float32, np.int8],
}


class Linear(BaseEstimator):  # type: ignore[misc]
    tol: float
    max_passes: float | None
    coef_: Array
    intercept_: Any
    feature_names_in_: Array

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _opened(self, X: Any, *, reset: bool) -> Matrix:
        _checks.unmasked("X", X)
        stored = type(X).__module__.partition(".")[0] in ("zarr", "dask", "h5py")
        if not (stored or isinstance(X, Matrix | Source | str | os.PathLike)):
            matrix = open_matrix(validate_data(self, X, reset=reset, **_IN_MEMORY))
            return with_column_names(matrix, getattr(self, "feature_names_in_", None))
        matrix, known = open_matrix(X), getattr(self, "feature_names_in_", None)
        # scikit-learn knows the names of frames alone.
        self.__dict__.pop("feature_names_in_", None)
        try:
            validate_data(
                self, SimpleNamespace(shape=matrix.shape), reset=reset, skip_check_array=True
            )
        finally:
            if (names := matrix.column_names if reset else known) is not None:
                self.feature_names_in_ = np.array(names, object)
        if (
            not reset
            and known is not None
            and (given := matrix.column_names) not in (None, list(known))
        ):
            other = [name for name, own in zip(given or (), known, strict=True) if name != own]
            raise InputError(
                f"the feature names should match those of fit, but {listing(other)} do not"
            )
        return matrix

    def _data(self, X: Any, y: Any, **options: Any) -> tuple[Matrix, Array]:
        _checks.unmasked("y", y)
        y = validate_data(self, "no_validation", y, **options)
        if (matrix := self._opened(X, reset=True)).shape[0] != len(y):
            raise InputError(f"X has {matrix.shape[0]} samples, but y has {len(y)}")
        return matrix, y

    def _solved(self, job: launch.Job) -> Outcome:
        tol = _checks.number("tol", self.tol, positive=True)
        outcome = launch.run(job, Options(relative_eps=tol, max_passes=self.max_passes))
        if (result := outcome.result).status == Status.INTERRUPTED:
            raise KeyboardInterrupt(result.message)
        if result.status == Status.LIMIT:
            advice = result.message.replace("raise eps", "raise tol")
            advice = advice.replace("give max_seconds", "give max_passes")
            warnings.warn(advice, ConvergenceWarning, stacklevel=outside())
        return outcome

    def _scores(self, X: Any) -> Array:
        """A column for each row of `coef_`."""
        check_is_fitted(self)
        images = Operator(self._opened(X, reset=False)).images(np.atleast_2d(self.coef_))
        return np.asarray(images.T + self.intercept_)


class Regressor(RegressorMixin, Linear):  # type: ignore[misc]
    def predict(self, X: Any) -> Array:
        """The fitted values.

        Args:
            X: One sample a row, in memory or stored.

        Returns:
            X·coef_ + intercept_: a number for each sample, or a row if there are several targets.

        Examples:
            >>> from mpdist.sklearn import Lasso
            >>> Lasso(alpha=0.1).fit([[0.0], [1.0]], [1.0, 3.0]).predict([[2.0]]).round(2)
            array([4.4])
        """
        scores = self._scores(X)
        return scores[:, 0] if self.coef_.ndim == 1 else scores
