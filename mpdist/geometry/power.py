"""ω(z) = e/(κ(1 + κ))·Σ zᵢ^(1+κ) with κ = 1/ln 2n, on the simplex that u = z⁺ − z⁻ maps to the ball.

The nearest z has (z±)^κ = (c ± t)₊ for one number c, so the n numbers t describe a point, and ω′(u) is a
multiple of t. The same formula on the ball itself has c = 0 inside. Its entries would take hundreds of
steps to leave 0, and a solve three times the calls.
"""

import math

import numpy as np
import scipy.optimize

from mpdist._arrays import Vector, norm
from mpdist.geometry.base import Point, SetGeometry, SetLike


class PowerL1Ball(SetGeometry):
    order = 1.0

    def __init__(self, ball: SetLike) -> None:
        super().__init__(ball)
        self._kappa = kappa = min(1.0, 1 / math.log(2 * self.size))
        self._slope, self._power = math.e / kappa, 1 / kappa
        #: The c of the centre.
        self._even = (2 * self.size) ** -kappa
        self.radius = self._slope / (1 + kappa) * (1 - self._even)

    def point(self, value: Vector) -> Point:
        sizes = np.abs(value) / max(1.0, norm(value, 1))

        def excess(c: float) -> float:
            below = np.maximum(c - self._spread(sizes, c), 0) ** self._power
            return float((sizes + 2 * below).sum()) - 1

        c = self._even if excess(self._even) <= 0 else 0.0
        if not c and excess(0.0) < 0:
            c = scipy.optimize.brentq(excess, 0.0, self._even, xtol=1e-15)
        return self._at(self._slope * np.copysign(self._spread(sizes, c), value))

    def _spread(self, sizes: Vector, c: float) -> Vector:
        """The t ≥ 0 with (c + t)^power − (c − t)₊^power = sizes. Newton's method descends to it."""
        power = self._power
        t = np.maximum((sizes + c**power) ** self._kappa - c, 0)
        for _ in range(50 if c else 0):
            above, below = c + t, np.maximum(c - t, 0)
            slopes = power * (above ** (power - 1) + np.where(below, below ** (power - 1), 0))
            t = t - (change := (above**power - below**power - sizes) / slopes)
            if norm(change, math.inf) < 1e-15:
                break
        return np.asarray(np.maximum(t, 0))

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        return self._at(z.gradient - step * field)

    def _at(self, gradient: Vector) -> Point:
        # The norm of (c ± t)₊ is convex in c, so Newton's method descends to where z sums to 1.
        both = np.concatenate([gradient, -gradient]) / self._slope
        both -= both.max()
        c = 1.0
        for _ in range(100):
            roots = both[both > -c] + c
            slopes = roots ** (self._power - 1)
            if (total := float(slopes @ roots)) <= 1 + 1e-13:
                break
            c -= (total - total ** (1 - self._kappa)) / float(slopes.sum())
        roots = np.maximum(both + c, 0)
        z = roots**self._power
        omega = self._slope * float(roots @ z) / (1 + self._kappa)
        return Point(z[: self.size] - z[self.size :], gradient, omega)
