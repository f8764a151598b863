"""The least norm under any bound on the misfit, from products with the held columns alone.

It is the restarted Halpern iteration on the reflected primal-dual step, of Lu and Yang, "Restarted
Halpern PDHG for linear programming". Each variable has a step of its own.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Step, Vector, dot, norm
from mpdist.functions.atomic import SeparableNorm
from mpdist.functions.max_norm import MaxNorm
from mpdist.methods.working_set.tuning import PrimalDualSteps


class Point(NamedTuple):
    x: Array
    ax: Array
    y: Array
    aty: Array


@dataclass
class Halpern:
    """Minimises atoms(x) subject to fit(B·x − target) ≤ radius, with the dual point's ‖y‖₂ ≤ longest."""

    times: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    #: The time of one product, in entries.
    cost: float
    atoms: SeparableNorm
    fit: MaxNorm
    target: Array
    nonnegative: bool
    #: The inverse squared sizes of the columns, equal within an atom, and those of the rows.
    column_steps: Vector
    row_steps: Step
    radius: float
    #: The square root of the dual step over the primal one. It adapts at each restart.
    balance: float
    longest: float = math.inf

    def price(self, aty: Array) -> float:
        return max(0.0, float(aty.max())) if self.nonnegative else self.atoms.dual(aty)

    def point(self, x: Array, y: Array) -> Point:
        return Point(x, self.times(x), y, self.adjoint(y))

    def is_capped(self, at: Point) -> bool:
        return norm(at.y, 2) >= 0.999 * self.longest

    def _norm(self, like: Array) -> float:
        """An estimate from below of the norm of the scaled matrix."""
        v, scale = np.random.default_rng(0).standard_normal(len(like)), np.sqrt(self.column_steps)
        for _ in range(PrimalDualSteps.POWER_STEPS):
            v = scale * self.adjoint(self.row_steps * self.times(scale * v / norm(v, 2)))
        return math.sqrt(norm(v, 2))

    def _step(self, at: Point, tau: Vector, sigma: Step) -> Point:
        v = at.x + tau * at.aty
        x = np.maximum(v - tau, 0) if self.nonnegative else self._shrink(v, tau)
        ax = self.times(x)
        y = self.fit.atoms.shrink(
            at.y + sigma * (self.target - 2 * ax + at.ax), sigma * self.radius
        )
        if (size := norm(y, 2)) > self.longest:
            y = y * (self.longest / size)
        return Point(x, ax, y, self.adjoint(y))

    def _shrink(self, v: Array, levels: Vector) -> Array:
        sizes = self.atoms.sizes(v)[self.atoms.labels]
        return np.asarray(v * (np.maximum(sizes - levels, 0) / np.where(sizes, sizes, 1)))

    def _lengths(self, a: Point, b: Point) -> tuple[float, float]:
        """The squared distances between their x and between their y, in the units of the steps."""
        dx, dy = a.x - b.x, a.y - b.y
        return dot(dx, dx / self.column_steps), dot(dy, dy / self.row_steps)

    def iterates(self, x: Array, y: Array) -> Iterator[Point]:
        size, total = 1.08 * self._norm(x), 0
        anchor = self.point(x, y)
        while True:
            at, first, count = anchor, 0.0, 0
            tau = self.column_steps / (size * self.balance)
            sigma = self.row_steps * (self.balance / size)
            while True:
                yield (new := self._step(at, tau, sigma))
                of_x, of_y = self._lengths(new, at)
                square = size * (self.balance * of_x + of_y / self.balance)
                square += 2 * dot(new.y - at.y, new.ax - at.ax)
                error, count, total = math.sqrt(abs(square)), count + 1, total + 1
                first = first or error
                # The error of a nonexpansive map does not grow, so then the steps were too long.
                if square < 0 or error > 3 * first:
                    size *= 1.2
                    break
                fallen = error < PrimalDualSteps.SUFFICIENT * first
                if fallen or count > max(10, PrimalDualSteps.ARTIFICIAL * total):
                    break
                share = count / (count + 1)
                parts = zip(new, at, anchor, strict=True)
                at = Point(*(share * (2 * a - b) + (1 - share) * c for a, b, c in parts))
            of_x, of_y = self._lengths(new, anchor)
            wanted = math.sqrt(of_y / of_x) if of_x else math.inf
            change = math.sqrt(min(max(wanted / self.balance, 1e-2), 1e2)) if of_x or of_y else 1.0
            anchor, self.balance = new, self.balance * change
