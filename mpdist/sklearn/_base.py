"""What the estimators share: checking data, solving, and multiplying by the coefficients."""

import os
import warnings
from dataclasses import replace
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
from mpdist.matrix.opening import names_of, open_matrix, with_column_names
from mpdist.model.features import Features
from mpdist.model.model import Fit, Model, fit_of
from mpdist.result import Status
from mpdist.runs.options import Options
from mpdist.runs.outcome import Outcome
from mpdist.sources.formats import frames
from mpdist.sources.formats.column_types import Holds
from mpdist.sources.formats.parsing.cells import is_number
from mpdist.sources.names import listing
from mpdist.sources.source import Source

_IN_MEMORY: dict[str, Any] = {
    "accept_sparse": ["csr", "csc"],
    "dtype": [np.float64, np.float32, np.int8],
}


def _is_plain(X: Any) -> bool:
    """Whether X is an array or a table of numbers in memory, which scikit-learn's own checks are for.

    All else is for `open_matrix`: what is stored, an AnnData, an operator, or a list of parts.
    """
    if isinstance(X, Matrix | Source | str | os.PathLike) or hasattr(X, "rmatvec"):
        return False
    if isinstance(X, list | tuple):
        return not X or not (isinstance(X[0], str | os.PathLike) or _is_part(X[0]))
    libraries = {kind.__module__.partition(".")[0] for kind in type(X).__mro__}
    if libraries & {"anndata", "dask", "h5py", "xarray", "zarr"}:
        return False
    return not (frames.is_frame(X) and _has_row_names(X))


def _is_part(item: object) -> bool:
    return len(getattr(item, "shape", ())) == 2


def _has_row_names(frame: Any) -> bool:
    """Whether no entry of a frame's first column can be read as a number."""
    if not hasattr(frame, "shape"):  # A lazy frame, which `open_matrix` refuses with advice.
        return True
    columns = frames.Frame(frame)
    if columns.levels or not columns.header:
        return bool(columns.levels)
    return columns.holds(0) == Holds.WORDS and not any(map(is_number, map(str, columns.values(0))))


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

    @property
    def penalty(self) -> str:
        """`"l1"`, `"l2"` or `"elasticnet"`. With `"l1"`, `SelectFromModel` keeps what is not 0."""
        ratios = np.ravel(getattr(self, "l1_ratio_", getattr(self, "l1_ratio", 1.0)))
        return "l1" if (ratios == 1).all() else "l2" if (ratios == 0).all() else "elasticnet"

    def _opened(self, X: Any, *, reset: bool) -> Matrix:
        _checks.unmasked("X", X)
        if _is_plain(X):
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
        self.__dict__.pop("_features", None)
        _checks.unmasked("y", y)
        labelled, y = names_of(y).rows, validate_data(self, "no_validation", y, **options)
        if (matrix := self._opened(X, reset=True)).shape[0] != len(y):
            raise InputError(f"X has {matrix.shape[0]} samples, but y has {len(y)}")
        own = labelled and matrix.row_names
        if labelled and own and own != labelled and set(own) == set(labelled):
            warnings.warn(
                "X and y name the same samples in different orders, but are paired by position, as "
                "everywhere in scikit-learn; put y in the order of X",
                stacklevel=outside(),
            )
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
        if result.model:
            self._features = fit_of(result.model).features.joined(getattr(self, "_features", None))
        return outcome

    def _scores(self, X: Any) -> Array:
        """A column for each row of `coef_`."""
        check_is_fitted(self)
        matrix, x = self._opened(X, reset=False), np.atleast_2d(self.coef_).T
        # The coefficients may have been set by hand, or pickled by a release that had no models.
        features = getattr(self, "_features", None) or Features(len(x), is_recorded=False)
        # As everywhere in scikit-learn, columns go by position once their names have been checked.
        names = features.names if features.variants else matrix.column_names
        model = Model(Fit(x, self.intercept_, replace(features, count=len(x), names=names)))
        return model.predict(matrix, kind="link")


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
