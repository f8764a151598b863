"""Counts: exp(η) − b·η, less its least value b − b·log b. That is half the Poisson deviance."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import wrightomega, xlog1py, xlogy

from mpdist import _checks
from mpdist._arrays import Array, Step, Vector, is_zero
from mpdist.errors import InputError
from mpdist.families.base import Family
from mpdist.functions.base import Function, RowwiseLoss
from mpdist.functions.derivatives import Derivative, diagonal

#: A larger η counts as this, so that no trial step overflows, and a row of weight 0 adds 0. Its loss is
#: then far above that of any count which is accepted.
_LARGEST = 300.0


class Poisson(Family):
    name, error_name = "poisson", "Poisson deviance"
    unbounded_cause = "the covariates or the free columns single out rows whose counts are all 0"

    def checked_response(self, b: Any, rows: int) -> Array:
        counts = _checks.of_sane_size(_checks.real_vector("b", b, rows, "rows"))
        if len(bad := np.flatnonzero(counts < 0)):
            raise InputError(f"b[{bad[0]}] is {counts[bad[0]]:g}, but no count may be negative")
        return counts

    def check_rows(self, b: Array, weights: Vector | None, which: str) -> None:
        if not (b if weights is None else b[weights > 0]).any():
            raise InputError(f"the Poisson loss needs a count above 0, but {which} have none")

    def loss(self, b: Array, weights: Vector | None) -> Function:
        return PoissonLoss(b, weights)

    def error(self, b: Array, shares: Vector) -> Function:
        return PoissonLoss(b, 2 * shares)

    def mean(self, link: Array) -> Array:
        return np.asarray(np.exp(link))

    def strata(self, b: Array) -> Array:
        """Where events are rare, every fold must get some."""
        return np.asarray(b > 0)

    def link_in_words(self, classes: Sequence[Any] | None) -> str:
        return "the logarithm of the expected count"


class PoissonLoss(RowwiseLoss):
    """Its conjugate is finite where the rate b + y/weight is at least 0, as it is at any gradient."""

    def __init__(self, counts: Vector, rows: Vector | None) -> None:
        self._counts, self.rows = counts, rows
        # A count of 0 is taken as 1 where it would be divided by.
        self._units = np.where(counts, counts, 1.0)
        self._logs = np.log(self._units)

    def value(self, z: Vector) -> float:
        return self.expansion(z)[0]

    def gradient(self, z: Vector) -> Vector:
        return np.asarray(self._weights * (np.exp(np.minimum(z, _LARGEST)) - self._counts))

    def curvature(self, z: Vector) -> Vector:
        return np.asarray(self._weights * np.exp(np.minimum(z, _LARGEST)))

    def expansion(self, z: Vector) -> tuple[float, Vector, Vector]:
        """The value is taken about each row's best z, where large terms would cancel."""
        rates, excess = np.exp(z := np.minimum(z, _LARGEST)), z - self._logs
        each = np.where(self._counts, self._counts * (np.expm1(excess) - excess), rates)
        return self._total(each), self._weights * (rates - self._counts), self._weights * rates

    def prox(self, v: Vector, step: Step) -> Vector:
        """The root of z + t·exp(z) = v + t·b. With ω = t·exp(z), that is Wright's ω + log ω = s."""
        steps = step * self._weights * np.ones(len(v))
        with np.errstate(divide="ignore", invalid="ignore"):
            omega = wrightomega(np.log(steps) + (shifted := v + steps * self._counts))
            return np.asarray(np.where(omega > 1, np.log(omega / steps), shifted - omega))

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return diagonal(1 / (1 + step * self.curvature(self.prox(v, step))))

    def _per_weight(self, y: Vector) -> Vector:
        weights = self._weights
        return np.asarray(y / (weights + (weights == 0)))

    def conjugate(self, y: Vector) -> float:
        counts = self._counts
        changes = np.maximum(self._per_weight(y), -counts)
        rates = counts + changes
        # rate·log(rate/b) − (rate − b), without cancellation where the two are close.
        logs = np.where(counts, xlog1py(rates, changes / self._units), xlogy(rates, rates))
        return self._total(logs - changes + changes * self._logs)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        """As a gradient, which no rounding takes out of the domain."""
        if is_zero(step):
            weights = self._weights
            return np.asarray(np.maximum(v, -weights * self._counts) * (weights > 0))
        return self.gradient(self.prox(v / step, 1 / step))

    def dual_scale(self, y: Vector) -> float:
        falls = -self._per_weight(y)
        if (falls[self._counts == 0] > 0).any():
            return math.inf
        return max(float((falls / self._units).max()), 0.0)
