"""The lasso and the elastic net, at a given alpha or by cross-validation."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse

from mpdist._arrays import Array
from mpdist.matrix.matrix import Matrix
from mpdist.result import Result
from mpdist.sklearn._base import Regressor
from mpdist.sklearn._penalised import Penalised
from mpdist.sklearn._validated import Validated


class _Squares(Regressor, Penalised):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _targets(self, X: Any, y: Any) -> tuple[Matrix, Array, list[Array]]:
        y = y.toarray() if scipy.sparse.issparse(y) else y
        matrix, y = self._data(X, y, y_numeric=True, multi_output=True)
        return matrix, y, list(y.reshape(len(y), -1).T)

    def _keep(self, results: Sequence[Result]) -> Self:
        self.results_ = list(results)
        self.coef_ = np.array([result.x for result in self.results_])
        self.intercept_ = np.array([result.intercept or 0.0 for result in self.results_])
        self.__dict__.pop("result_", None)
        if len(self.results_) == 1:
            (self.result_,) = self.results_
            self.coef_, self.intercept_ = self.result_.x, self.result_.intercept or 0.0
        return self


class Lasso(_Squares):
    """Minimises ‖y − Xw − c‖₂²/(2·n_samples) + alpha·‖w‖₁, as `sklearn.linear_model.Lasso` does.

    Args:
        alpha: The weight of the penalty, above 0.
        fit_intercept: Let the constant c be free. Otherwise it is 0.
        positive: Require w ≥ 0.
        standardize: Penalise as if each feature had a standard deviation of 1. `coef_` is for the
            features as they are.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import Lasso
        >>> X, y = np.array([[0.0, 1.0], [1.0, 0.0], [2.0, 0.0], [3.0, 1.0]]), [1.0, 3.0, 5.0, 7.0]
        >>> Lasso(alpha=0.25).fit(X, y).coef_.round(2)
        array([1.8, 0. ])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        tol: float = 1e-4,
        max_passes: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept, self.positive, self.standardize = fit_intercept, positive, standardize
        self.tol, self.max_passes = tol, max_passes


class ElasticNet(_Squares):
    """The `Lasso` with the penalty alpha·(l1_ratio·‖w‖₁ + (1 − l1_ratio)·½‖w‖₂²), as in scikit-learn.

    Args:
        alpha: The weight of the penalty, above 0.
        l1_ratio: From 1 for the lasso, to 0 for ridge regression.
        fit_intercept: Let the constant c be free. Otherwise it is 0.
        positive: Require w ≥ 0.
        standardize: Penalise as if each feature had a standard deviation of 1. `coef_` is for the
            features as they are.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import ElasticNet
        >>> X, y = np.array([[0.0, 1.0], [1.0, 0.0], [2.0, 0.0], [3.0, 1.0]]), [1.0, 3.0, 5.0, 7.0]
        >>> ElasticNet(alpha=0.5).fit(X, y).coef_.round(2)
        array([1.5, 0. ])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        tol: float = 1e-4,
        max_passes: float | None = None,
    ) -> None:
        self.alpha, self.l1_ratio = alpha, l1_ratio
        self.fit_intercept, self.positive, self.standardize = fit_intercept, positive, standardize
        self.tol, self.max_passes = tol, max_passes


class LassoCV(_Squares, Validated):
    """The `Lasso` at the alpha with the least squared error on left-out folds, which share their passes.

    It adds `alpha_`, `alphas_`, and `mse_path_` with a row for each alpha and a column for each fold.

    Args:
        alphas: The values to try. Or a number of them, from the least that gives w = 0 downwards.
        eps: With a number of alphas, the last as a share of the first.
        cv: A number of folds, a splitter of scikit-learn, or a list of splits. By default 5 folds.
        fit_intercept: Let the constant c be free. Otherwise it is 0.
        positive: Require w ≥ 0.
        standardize: Penalise as if each feature had a standard deviation of 1. `coef_` is for the
            features as they are.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import LassoCV
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 30))
        >>> LassoCV(alphas=[3, 0.2, 0.001]).fit(X, 3 * X[:, 7] + rng.standard_normal(100)).alpha_
        0.2
    """

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        tol: float = 1e-4,
        max_passes: float | None = None,
    ) -> None:
        self.alphas, self.eps, self.cv = alphas, eps, cv
        self.fit_intercept, self.positive, self.standardize = fit_intercept, positive, standardize
        self.tol, self.max_passes = tol, max_passes


class ElasticNetCV(_Squares, Validated):
    """The `ElasticNet` at the alpha, and the l1_ratio, with the least squared error on left-out folds.

    It adds `l1_ratio_` to what `LassoCV` does. With several ratios, `mse_path_` has a table for each.

    Args:
        l1_ratio: One, or a list to choose from. Each takes its own passes.
        alphas: The values to try. Or a number of them, from the least that gives w = 0 downwards.
        eps: With a number of alphas, the last as a share of the first.
        cv: A number of folds, a splitter of scikit-learn, or a list of splits. By default 5 folds.
        fit_intercept: Let the constant c be free. Otherwise it is 0.
        positive: Require w ≥ 0.
        standardize: Penalise as if each feature had a standard deviation of 1. `coef_` is for the
            features as they are.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import ElasticNetCV
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 30))
        >>> ElasticNetCV(l1_ratio=[0.1, 0.9]).fit(X, 3 * X[:, 7] + rng.standard_normal(100)).l1_ratio_
        0.9
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        tol: float = 1e-4,
        max_passes: float | None = None,
    ) -> None:
        self.l1_ratio, self.alphas, self.eps, self.cv = l1_ratio, alphas, eps, cv
        self.fit_intercept, self.positive, self.standardize = fit_intercept, positive, standardize
        self.tol, self.max_passes = tol, max_passes
