"""Classifiers. More than two classes are fitted each against the rest, in shared passes."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.operator import Operator
from mpdist.problems.batches import Many
from mpdist.problems.saddle.svm import L1SVM
from mpdist.result import Result
from mpdist.sklearn._base import Linear
from mpdist.sklearn._penalised import Penalised
from mpdist.sklearn._validated import Validated


class _Classifier(ClassifierMixin, Linear):  # type: ignore[misc]
    def _targets(self, X: Any, y: Any) -> tuple[Matrix, Array, list[Array]]:
        """The data, and for each row of `coef_` whether each sample is of its class."""
        matrix, y = self._data(X, y)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError("y must have at least two classes, but it has only one class")
        return matrix, y, [y == label for label in self.classes_[int(len(self.classes_) == 2) :]]

    def _keep(self, results: Sequence[Result]) -> Self:
        self.results_ = list(results)
        self.coef_ = np.array([result.x for result in results])
        self.intercept_ = np.array([result.intercept or 0.0 for result in results])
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


class L1SVC(_Classifier):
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
        matrix, _, targets = self._targets(X, y)
        if (radius := self.radius) is None:
            radius = Operator(matrix).moments.largest_deviation or 1.0
        job = Many([L1SVM(matrix, target, radius=radius) for target in targets])
        return self._keep(self._solved(job).results or ())


class _Logistic(_Classifier, Penalised):
    _loss, _errors_attribute = "logistic", "log_loss_path_"

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithms of `predict_proba`.

        Args:
            X: One sample a row, in memory or stored.

        Returns:
            A row for each sample, and a column for each of `classes_`.

        Examples:
            >>> from mpdist.sklearn import SparseLogisticRegression
            >>> model = SparseLogisticRegression(0.25).fit([[-1.0], [1.0]], ["a", "b"])
            >>> model.predict_log_proba([[0.0]]).round(2)
            array([[-0.69, -0.69]])
        """
        scores = self._scores(X)
        scores = np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
        return np.asarray(log_softmax(log_expit(scores), axis=1))

    def predict_proba(self, X: Any) -> Array:
        """The chance of each class. With more than two, those against the rest are scaled to sum to 1.

        Args:
            X: One sample a row, in memory or stored.

        Returns:
            A row for each sample, and a column for each of `classes_`.

        Examples:
            >>> from mpdist.sklearn import SparseLogisticRegression
            >>> model = SparseLogisticRegression(0.25).fit([[-1.0], [1.0]], ["a", "b"])
            >>> model.predict_proba([[1.0]]).round(2)
            array([[0.25, 0.75]])
        """
        return np.asarray(np.exp(self.predict_log_proba(X)))


class SparseLogisticRegression(_Logistic):
    """Minimises the mean log-loss of Xw + c, plus alpha·(l1_ratio·‖w‖₁ + (1 − l1_ratio)·½‖w‖₂²).

    Args:
        alpha: The weight of the penalty, above 0. It is 1/(C·n_samples) for scikit-learn's C.
        l1_ratio: From 1 for the ℓ1 norm alone, to 0 for a ridge alone.
        fit_intercept: Let the constant c be free. Otherwise it is 0.
        positive: Require w ≥ 0.
        standardize: Penalise as if each feature had a standard deviation of 1. `coef_` is for the
            features as they are.
        tol: The accuracy, as a fraction of the objective reached.
        max_passes: A limit on the passes over X.

    Examples:
        >>> from mpdist.sklearn import SparseLogisticRegression
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 30))
        >>> y = np.where(X[:, 7] + 0.3 * rng.standard_normal(100) > 0, "yes", "no")
        >>> np.flatnonzero(SparseLogisticRegression(0.2).fit(X, y).coef_)
        array([7])
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        tol: float = 1e-4,
        max_passes: float | None = None,
    ) -> None:
        self.alpha, self.l1_ratio = alpha, l1_ratio
        self.fit_intercept, self.positive, self.standardize = fit_intercept, positive, standardize
        self.tol, self.max_passes = tol, max_passes


class SparseLogisticRegressionCV(_Logistic, Validated):
    """`SparseLogisticRegression` at the alpha, and the l1_ratio, with the least held-out log-loss.

    It adds `alpha_`, `l1_ratio_`, `alphas_`, and `log_loss_path_` with a row for each alpha and a column
    for each fold. Folds are stratified by default.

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
        >>> from mpdist.sklearn import SparseLogisticRegressionCV
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 30))
        >>> y = np.where(X[:, 7] + 0.3 * rng.standard_normal(100) > 0, "yes", "no")
        >>> int(SparseLogisticRegressionCV().fit(X, y).coef_.argmax())
        7
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 1.0,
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
