"""Fitting an `mpdist.Lasso` for each target in shared passes."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.problems.batches import Many
from mpdist.problems.regularised.lasso import Lasso
from mpdist.result import Result
from mpdist.sklearn._base import Linear


class Penalised(Linear):
    #: The name of its family, and that of the attribute for the errors of cross-validation.
    _loss, _errors_attribute = "squared", "mse_path_"
    alpha: float
    l1_ratio: Any = 1.0
    fit_intercept: bool
    # The defaults are for an estimator that an earlier release has pickled.
    positive = standardize = False

    def _targets(self, X: Any, y: Any) -> tuple[Matrix, Array, list[Array]]:
        """The checked data, and the response of each row of `coef_`."""
        raise NotImplementedError

    def _keep(self, results: Sequence[Result]) -> Self:
        """Set the fitted attributes from the result of each target."""
        raise NotImplementedError

    def _problems(
        self,
        matrix: Matrix,
        targets: Iterable[Array],
        weights: Vector | None,
        lam: float,
        ratio: float,
    ) -> list[Lasso]:
        options: dict[str, Any] = {"intercept": self.fit_intercept, "standardize": self.standardize}
        options |= {"loss": self._loss, "l1_ratio": ratio, "nonnegative": self.positive}
        return [Lasso(matrix, b, lam, sample_weight=weights, **options) for b in targets]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Solve for these data.

        Args:
            X: One sample a row, in memory or stored.
            y: The response or the class of each sample. A regressor also takes a column for each of
                several targets, which share the passes.
            sample_weight: A weight of at least 0 for each sample.

        Returns:
            The estimator, with `coef_`, `intercept_`, and `results_`, which holds a certificate for
            each row of `coef_`. A regressor with one target also has it as `result_`, and a classifier
            has `classes_`.

        Examples:
            >>> from mpdist.sklearn import Lasso
            >>> print(Lasso(alpha=0.1).fit([[0.0], [1.0]], [1.0, 3.0]).result_.status)
            solved
        """
        matrix, y, targets = self._targets(X, y)
        weights, total = checked_weights(sample_weight, len(y))
        lam = total * _checks.number("alpha", self.alpha, positive=True)
        job = Many(self._problems(matrix, targets, weights, lam, self.l1_ratio))
        return self._keep(self._solved(job).results or ())


def checked_weights(sample_weight: Any, rows: int) -> tuple[Vector | None, float]:
    """The weights, and their sum."""
    if sample_weight is None:
        return None, float(rows)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(rows, sample_weight)
    _checks.unmasked("sample_weight", sample_weight)
    if np.asarray(sample_weight).ndim != 1:
        raise InputError("sample_weight must be a flat list, of a weight for each sample")
    weights = _checks.weights("sample_weight", sample_weight, rows, "rows")
    return weights, float(weights.sum()) or 1.0
