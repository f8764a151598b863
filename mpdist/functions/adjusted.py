"""A smooth loss at the best coefficients of a few further columns, such as an intercept and covariates.

f(z) is the least loss(z + Fθ) + ½Σ ridge·θ². Its gradient has Fᵀy = ridge·θ, to rounding, which is what
a dual point needs. So a method that knows nothing of F still gets a certificate.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from mpdist._arrays import Array, Step, Vector, dot, norm
from mpdist.functions.base import Function

#: Newton's method ends on a step that moves no entry by more than this, which is taken to first order.
_LINEAR = 1e-5
#: It also ends when a step would gain only this share of the value.
_FRUITLESS = 1e-12
#: If the entries still move by so much then, the loss has no finite minimum along the columns.
_RUNAWAY = 0.5
_MOST_STEPS = 100
#: Curvature below this share of the rows' weight is rounding error.
_FLAT = 1e-15


class Free(NamedTuple):
    """The columns F, one a row, with mean squares of 1. With an intercept, the first is all ones."""

    lines: Array
    ridge: Vector
    #: Whether each coefficient must be at least 0.
    bounded: Array
    intercept: bool = False

    @staticmethod
    def of(length: int, *, intercept: bool) -> "Free":
        count = int(intercept)
        return Free(np.ones((count, length)), np.zeros(count), np.zeros(count, bool), intercept)


class Fit(NamedTuple):
    value: float
    #: Minus the gradient: for least squares, the residual.
    y: Array
    theta: Vector
    #: The loss's second derivative in each row, or None if all are 1.
    curvature: Vector | None
    #: Whether the value is only approached as θ grows without bound.
    is_runaway: bool = False
    #: What was taken off z beforehand, and belongs to the intercept.
    mean: float = 0.0


class Adjusted(Function):
    def __init__(self, loss: Function, free: Free, start: Vector | None = None) -> None:
        self.loss, self.free, self.smoothness = loss, free, loss.smoothness
        self._start = np.zeros(len(free.lines)) if start is None else start
        self.is_quadratic = loss.is_quadratic and not len(free.lines)
        self.has_fixed_curvature = loss.has_fixed_curvature and not free.bounded.any()
        self._mass = free.lines.shape[1] if loss.rows is None else float(loss.rows.sum())
        self._fixed_hessian: Array | None = None

    def value(self, z: Vector) -> float:
        return self.fit(z).value

    def gradient(self, z: Vector) -> Vector:
        return -self.fit(z).y

    def prox(self, v: Vector, step: Step) -> Vector:
        raise NotImplementedError

    def conjugate(self, y: Vector) -> float:
        """For a multiple of a gradient, which meets the conditions of the columns without a ridge."""
        lines, ridge, bounded, _ = self.free
        if not ridge.any():
            return self.loss.conjugate(y)
        pulls = -(lines @ y)
        pulls = np.where(bounded, np.maximum(pulls, 0), pulls)[ridge > 0]
        return self.loss.conjugate(y) + dot(pulls, pulls / ridge[ridge > 0]) / 2

    def dual_scale(self, y: Vector) -> float:
        return self.loss.dual_scale(y)

    def best_dual_scale(self, y: Vector, gain: float) -> float:
        if not self.loss.has_fixed_curvature:
            return super().best_dual_scale(y, gain)
        return 2 * self.conjugate(y) / gain if gain > 0 else math.inf

    def shifted(self, z: Vector, theta: Vector) -> Vector:
        return np.asarray(z + theta @ self.free.lines) if len(theta) else z

    def _at(self, z: Vector, theta: Vector) -> Fit:
        value, gradient, curvature = self.loss.expansion(self.shifted(z, theta))
        return Fit(value + dot(theta, self.free.ridge * theta) / 2, -gradient, theta, curvature)

    def fit(self, z: Vector, start: Vector | None = None) -> Fit:
        """By Newton's method, from this θ."""
        if self.loss.rows is None or not self.free.intercept:
            return self._fit(z, start)
        mean = dot(self.loss.rows, z) / self._mass
        return self._fit(z - mean, start)._replace(mean=mean)

    def _fit(self, z: Vector, start: Vector | None) -> Fit:
        at = self._at(z, self._start if start is None else start)
        fixed = self.loss.has_fixed_curvature
        for turn in range(_MOST_STEPS if len(at.theta) else 0):
            step, gain = self._newton_step(at)
            size = norm(change := step @ self.free.lines, np.inf)
            if turn if fixed else size <= _LINEAR or gain <= _FRUITLESS * at.value:
                y = at.y - (change if at.curvature is None else at.curvature * change)
                # The last step, taken to first order, may have left the conjugate's domain.
                y = y if fixed else -self.loss.dual_prox(-y, 0.0)
                value, is_runaway = max(at.value - gain, 0.0), not fixed and size > _RUNAWAY
                return Fit(value, y, at.theta + step, at.curvature, is_runaway)
            at = self._searched(z, at, step, size)
        return at._replace(is_runaway=len(at.theta) > 0)

    def _searched(self, z: Vector, at: Fit, step: Vector, size: float) -> Fit:
        """`size` is the most that the step moves an entry by."""
        if self.loss.has_fixed_curvature:
            return self._at(z, at.theta + step)
        length = min(1.0, (10 + norm(z, np.inf)) / size) if size > 10 else 1.0
        while (
            new := self._at(z, at.theta + length * step)
        ).value > at.value and length * size > 1e-9:
            length /= 2
        return new

    def _hessian(self, curvature: Vector | None) -> Array:
        if (hessian := self._fixed_hessian) is None:
            lines = self.free.lines
            hessian = (lines if curvature is None else lines * curvature) @ lines.T
            hessian += np.diag(self.free.ridge + _FLAT * len(lines) * self._mass)
            self._fixed_hessian = hessian if self.loss.has_fixed_curvature else None
        return hessian

    def _newton_step(self, at: Fit) -> tuple[Vector, float]:
        """And what it would gain."""
        lines, ridge, bounded, _ = self.free
        pull, hessian = lines @ at.y - ridge * at.theta, self._hessian(at.curvature)
        if len(pull) == 1:
            step = np.maximum(pull / hessian[0], np.where(bounded, -at.theta, -np.inf))
        elif bounded.any():
            step = _bounded_step(hessian, pull, np.where(bounded, -at.theta, -np.inf))
        else:
            step = np.linalg.solve(hessian, pull)
        return step, dot(step, pull - hessian @ step / 2)

    def weights(self, at: Fit, damping: float) -> Vector | None:
        """The curvature of each row in a model. None is below this share of the most, for its weight."""
        if at.curvature is None or self.loss.has_fixed_curvature:
            return at.curvature
        rows = self.loss.rows
        most = (at.curvature if rows is None else at.curvature / np.where(rows, rows, 1)).max()
        return np.asarray(
            np.maximum(at.curvature, damping * (most or 1.0) * (1 if rows is None else rows))
        )

    def directions(self, at: Fit, weights: Vector | None) -> Array:
        """The Q, one a row, for which a model's Hessian is W − WQᵀQW. The intercept is left out."""
        lines, ridge, bounded, intercept = self.free
        moving = np.flatnonzero(~bounded | (at.theta > 0))[intercept:]
        if not len(lines := lines[moving]):
            return lines
        if intercept:
            lines = lines - np.average(lines, axis=1, weights=weights)[:, None]
        hessian = (lines if weights is None else lines * weights) @ lines.T + np.diag(ridge[moving])
        values, vectors = np.linalg.eigh(hessian)
        kept = values > 1e3 * _FLAT * self._mass
        return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T @ lines)


def _bounded_step(hessian: Array, pull: Vector, least: Vector) -> Vector:
    """The step ≥ least that minimises ½·stepᵀ·hessian·step − pullᵀ·step."""
    values, vectors = np.linalg.eigh(hessian / hessian.max())
    roots, unit = np.sqrt(np.maximum(values, _FLAT)), norm(pull, 2) / hessian.max() or 1.0
    target = (pull / (unit * hessian.max())) @ vectors / roots
    bounds, options = (least / unit, np.inf), {"method": "bvls", "tol": 1e-15}
    found = scipy.optimize.lsq_linear(roots[:, None] * vectors.T, target, bounds, **options)
    return np.where(found.active_mask < 0, least, np.maximum(unit * found.x, least))
