"""The ℓ1 support vector machine on a few columns.

The best margin for given weights is a smooth concave function of them. With w = p⁺ − p⁻ for p in a
simplex, a primal-dual Newton method follows the central path of its maximisation.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Vector, norm
from mpdist.methods.linear_algebra import cholesky
from mpdist.problems.saddle.margins import best_margin


class _At(NamedTuple):
    w: Vector
    margin: float
    #: The dual point, times the labels, and the gradient of the margin.
    y: Vector
    gradient: Vector

    @property
    def gap(self) -> float:
        return float(np.abs(self.gradient).max() - self.gradient @ self.w)


def solve(
    lines: Array, labels: Vector, radius: float, tolerance: float
) -> tuple[Vector, Vector, float]:
    """The weights, with exact zeros; the dual point times the labels; and the margin."""
    count = 2 * len(lines)

    def at(w: Vector) -> _At:
        margin, _, slack = best_margin(w @ lines, labels, radius)
        sums = np.where(labels > 0, slack[labels > 0].sum(), slack[labels < 0].sum())
        return _At(w, margin, y := labels * slack / (2 * sums), lines @ y)

    p = np.full(count, 1 / count)
    best = now = at(np.zeros(len(lines)))
    z = np.full(count, now.gap)
    for _ in range(300):
        if (best := min(best, now, key=lambda point: point.gap)).gap <= tolerance:
            break
        mu = max(0.1 * (p @ z), 0.02 * now.gap, 0.1 * tolerance) / count
        slope = np.concatenate([now.gradient, -now.gradient]) + mu / p
        if (step := _newton(_curvature(lines, labels, radius, now.y), p / z, slope)) is None:
            break
        length = _reach(p, step)
        while True:
            trial = p + length * step
            now = at(np.subtract(*np.split(trial / trial.sum(), 2)))
            rise = (np.concatenate([now.gradient, -now.gradient]) + mu / trial) @ step
            if rise >= -0.5 * (slope @ step) or (length := length / 2) < 1e-8:
                break
        change = mu / p - z - z * step / p
        p = trial / trial.sum()
        z = np.clip(z + _reach(z, change) * change, 1e-4 * mu / p, 1e4 * mu / p)
    prices = np.abs(best.gradient)
    for level in 1e-2, 1e-4, 1e-6:
        w = np.where(np.abs(best.w) * prices.max() < level * (prices.max() - prices), 0, best.w)
        if (
            pure := at(w * (norm(best.w, 1) / (norm(w, 1) or 1)))
        ).margin >= best.margin - tolerance:
            return pure.w, best.y, pure.margin
    return best.w, best.y, best.margin


def _curvature(lines: Array, labels: Vector, radius: float, y: Vector) -> Array:
    """Minus the Hessian of the margin. Only samples with a slack count, each class centred."""
    size, parts, weights = norm(y, 2), [], []
    for side in (y > 0, y < 0):
        parts.append(lines[:, side] - lines[:, side].mean(axis=1, keepdims=True))
        weights.append((y[side] - y[side].mean()) / size)
    centred, unit = np.hstack(parts), np.concatenate(weights)
    pull = centred @ unit
    return np.asarray(
        size / radius * (centred @ centred.T + np.outer(pull, pull) / (1 - unit @ unit))
    )


def _newton(curvature: Array, scale: Vector, slope: Vector) -> Vector | None:
    """Solves (JᵀHJ + diag(1/scale))·step = slope − ν·1 with Σ step = 0, for J = [I, −I]."""
    plus, minus = np.split(scale, 2)
    if (factor := cholesky(np.asfortranarray(curvature + np.diag(1 / (plus + minus))))) is None:
        return None

    def solved(right: Vector) -> Vector:
        up, down = np.split(right, 2)
        w = scipy.linalg.cho_solve((factor, False), (plus * up - minus * down) / (plus + minus))
        shared = plus * minus * (up + down)
        return np.concatenate([shared + plus * w, shared - minus * w]) / np.tile(plus + minus, 2)

    free, level = solved(slope - slope.max()), solved(np.ones(len(slope)))
    return np.asarray(free - free.sum() / level.sum() * level)


def _reach(v: Vector, direction: Vector) -> float:
    """A step of at most 1 that keeps v positive."""
    return 0.99 / max(0.99, float((-direction / v).max()))
