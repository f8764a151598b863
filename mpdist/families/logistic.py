"""Labels of two kinds: log(1 + exp(−s·η)), where s is +1 for the label that sorts last, and else −1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.errors import InputError
from mpdist.families.base import Family
from mpdist.functions.base import Function
from mpdist.functions.logistic import LogisticLoss


class Logistic(Family):
    name, error_name, takes_labels = "logistic", "log-loss", True
    unbounded_cause = (
        "the covariates or the free columns separate the classes, in all rows or in some"
    )

    def checked_response(self, b: Any, rows: int) -> Array:
        numbers, labels = _checks.labels("b", b, rows, "rows"), np.ravel(b)
        if numbers.max() != 1:
            found = "only one class" if not numbers.max() else f"{numbers.max() + 1} classes"
            raise InputError(f"the logistic loss needs labels of two classes, but b has {found}")
        kinds = np.array(labels[[numbers.argmin(), numbers.argmax()]].tolist())
        if kinds.dtype.kind == "f" and not np.isfinite(kinds).all():
            raise InputError("b has an infinite label; every entry must be finite")
        if kinds.dtype.kind not in "biufU":
            kinds = kinds.astype(str) if str(kinds[0]) < str(kinds[1]) else np.arange(2)
        return np.asarray(kinds[numbers])

    def check_rows(self, b: Array, weights: Vector | None, which: str) -> None:
        if weights is not None and ((counted := b[weights > 0]) == counted[0]).all():
            raise InputError(
                f"the logistic loss needs two classes, but {which} have only one class, as the other "
                "has too few rows; leave that class out, or choose other weights or folds"
            )

    def loss(self, b: Array, weights: Vector | None) -> Function:
        return LogisticLoss(np.where(np.unique(b, return_inverse=True)[1], 1.0, -1.0), rows=weights)

    def mean(self, link: Array) -> Array:
        return np.asarray(expit(link))

    def classes(self, b: Array) -> list[Any]:
        return [
            int(k) if isinstance(k, float) and k.is_integer() else k for k in np.unique(b).tolist()
        ]

    def strata(self, b: Array) -> Array:
        return b

    def link_in_words(self, classes: Sequence[Any] | None) -> str:
        return "the log-odds of {1!r} against {0!r}".format(*classes or ())
