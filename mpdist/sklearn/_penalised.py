"""Fitting an `mpdist.Lasso` for each target in shared passes, at one alpha or at the best of many."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.problems.batches import Many
from mpdist.problems.regularised.lasso import Lasso
from mpdist.problems.regularised.validation import Validation
from mpdist.result import Result
from mpdist.sklearn._base import Linear


class Penalised(Linear):
    _loss: Literal["squared", "logistic"] = "squared"
    alpha: float
    l1_ratio: Any = 1.0
    fit_intercept: bool
    # The defaults are for an estimator that an earlier release has pickled.
    positive = standardize = False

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

    def _fit(
        self, matrix: Matrix, y: Array, targets: Sequence[Array], sample_weight: Any
    ) -> list[Result]:
        weights, total = _weights(sample_weight, len(y))
        lam = total * _checks.number("alpha", self.alpha, positive=True)
        job = Many(self._problems(matrix, targets, weights, lam, self.l1_ratio))
        return list(self._solved(job).results or ())


class Validated(Penalised):
    """The targets share one alpha: that whose errors have the least mean over all of them."""

    alphas: Any
    eps: float
    cv: Any

    def _values(self, total: float) -> Vector | int:
        if isinstance(self.alphas, Integral):
            return _checks.integer("alphas", self.alphas, least=1)
        alphas = [_checks.number("each of alphas", a, positive=True) for a in np.ravel(self.alphas)]
        if not alphas:
            raise InputError("alphas must list at least one number")
        return np.asarray(total * np.sort(alphas)[::-1])

    def _fit(
        self, matrix: Matrix, y: Array, targets: Sequence[Array], sample_weight: Any
    ) -> list[Result]:
        (weights, total), m = _weights(sample_weight, len(y)), len(y)
        splits = list(
            check_cv(self.cv, y, classifier=is_classifier(self)).split(np.zeros((m, 1)), y)
        )
        if not splits:
            raise InputError("cv has no splits")
        rows = [
            np.array([np.bincount(np.arange(m)[own], minlength=m) for own in side])
            for side in zip(*splits, strict=True)
        ]
        if (depth := _checks.number("eps", self.eps, positive=True)) >= 1:
            raise InputError(f"eps must be below 1, not {self.eps!r}")
        if not (ratios := np.ravel(self.l1_ratio).tolist()):
            raise InputError("l1_ratio must list at least one number")
        each = [
            self._solved(
                Validation(
                    self._problems(matrix, targets, weights, 1.0, ratio),
                    self._values(total),
                    rows[0],
                    rows[1],
                    depth,
                )
            )
            for ratio in ratios
        ]
        grids = [np.asarray(own.values) / total for own in each]
        errors = [np.asarray(own.errors).mean(axis=0).T for own in each]
        means = [table[own.best].mean() for own, table in zip(each, errors, strict=True)]
        chosen = int(np.nan_to_num(means, nan=np.inf).argmin())
        self.alpha_, self.l1_ratio_ = float(grids[chosen][each[chosen].best]), float(ratios[chosen])
        self.alphas_ = _stacked(grids) if isinstance(self.alphas, Integral) else grids[0]
        setattr(
            self, "mse_path_" if self._loss == "squared" else "log_loss_path_", _stacked(errors)
        )
        return list((each[chosen].results or ())[each[chosen].best :: len(grids[chosen])])


def _weights(sample_weight: Any, rows: int) -> tuple[Vector | None, float]:
    """And their sum."""
    if sample_weight is None:
        return None, float(rows)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(rows, sample_weight)
    _checks.unmasked("sample_weight", sample_weight)
    if np.asarray(sample_weight).ndim != 1:
        raise InputError("sample_weight must be a flat list, of a weight for each sample")
    weights = _checks.weights("sample_weight", sample_weight, rows, "rows")
    return weights, float(weights.sum()) or 1.0


def _stacked(each: Sequence[Array]) -> Array:
    """Those of each l1_ratio, as scikit-learn has them."""
    return np.stack(each) if len(each) > 1 else each[0]
