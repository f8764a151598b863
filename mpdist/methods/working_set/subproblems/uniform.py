"""Uniform (ℓ∞) fits on the held columns, by the primal-dual method.

Its steps are many, so they are taken on the columns that are in use or nearly so. The other held ones
are looked at in between.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Array, Indices, Vector, dot
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.halpern import Halpern, Point
from mpdist.methods.working_set.subproblems import margin
from mpdist.methods.working_set.tuning import Growth, LamSearch, Margin, PrimalDualSteps
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.constrained.formulation import Constrained


def steps_for(space: Workspace) -> Vector:
    """For each column, the inverse of the mean squared norm in its atom."""
    labels = space.atoms.labels
    return np.asarray(np.bincount(labels) / np.bincount(labels, space.columns.norms**2))[labels]


@dataclass
class UniformFit(ABC):
    problem: Constrained
    accuracy: Accuracy
    space: Workspace
    effort: Effort
    #: As in `Halpern`.
    balance: float

    @abstractmethod
    def method(self, space: Workspace, radius: float) -> Halpern:
        """The iteration on these columns."""

    def rows(self, places: Indices) -> Indices | slice:
        """The constraints that go with these columns."""
        return slice(None)

    def whole(self, space: Workspace, y: Array) -> Array:
        """The dual point of the problem itself."""
        return y

    def shares(self, method: Halpern, at: Point) -> Vector:
        """How near each column is to mattering. Above 1, it does."""
        prices = at.aty if method.nonnegative else method.atoms.sizes(at.aty)
        return np.asarray(prices[method.atoms.labels])

    def eps(self, space: Workspace, y: Array) -> float:
        return self.problem.eps_at(self.whole(space, y), self.accuracy)

    def solve(self, x: Array, y: Array) -> tuple[Point, bool]:
        """Its last point, and whether that would settle the problem if no other column mattered."""
        space, rough = self.space, True
        method = self.method(space, self.problem.delta + Margin.PRIMAL_DUAL * self.eps(space, y))
        at, chosen = method.point(x, y), np.zeros(len(space), bool)
        while True:
            used = space.atoms.sizes(at.x)[space.atoms.labels] > 0
            shares = self.shares(method, at)
            chosen |= used | (shares > Growth.NEAR * min(1.0, shares.max()))
            places = np.flatnonzero(chosen) if chosen.any() else np.arange(len(space))
            x, y, rows = np.zeros_like(x), np.zeros_like(y), self.rows(places)
            x[places], y[rows] = self._run(space.narrowed(places), at.x[places], at.y[rows], rough)
            at = method.point(x, y)
            met, near = self._judged(space, method, at)
            if met or self.effort.is_spent or (near and (space.rough or method.is_capped(at))):
                return at, met
            rough = rough and not near

    def _run(self, space: Workspace, x: Array, y: Array, rough: bool) -> tuple[Array, Array]:
        method = self.method(space, self.problem.delta + Margin.PRIMAL_DUAL * self.eps(space, y))
        for count, at in enumerate(method.iterates(x, y), 1):
            self.effort.spend(2 * method.cost)
            if count % PrimalDualSteps.REVIEW == 0:
                met, near = self._judged(space, method, at)
                near = near and count > 2 * PrimalDualSteps.REVIEW
                if met or self.effort.is_spent or (near and (rough or method.is_capped(at))):
                    break
        self.balance = method.balance
        return at.x, at.y

    def _judged(self, space: Workspace, method: Halpern, at: Point) -> tuple[bool, bool]:
        """Whether the point would certify, and whether it is roughly right. The radius follows eps."""
        delta, eps, length = self.problem.delta, self.eps(space, at.y), method.fit.dual(at.y)
        method.radius, size = delta + Margin.PRIMAL_DUAL * eps, space.atoms(at.x)
        price, misfit = method.price(at.aty), method.fit(at.ax - method.target)
        left = margin.share_left(space.thorough) * eps * length
        ample = dot(method.target, at.y) - delta * length >= price * (size + left)
        error = max(price - 1, abs(1 - dot(at.aty, at.x) / size) if size else math.inf)
        slack = LamSearch.VIOLATION * max(2 * method.radius, 1e-3 * method.fit(method.target))
        near = error <= LamSearch.VIOLATION and (
            method.is_capped(at) or misfit <= method.radius + slack
        )
        return ample and misfit <= delta + Margin.MOST * eps, near
