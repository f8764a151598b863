"""A smooth loss and a penalty on the held columns, at a cost that is linear in their entries.

Each step is one of Newton's: coordinate descent minimises the loss's second-order model and the penalty,
on the atoms that are in use or nearly so. For least squares the model is the loss itself.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector, dot, norm
from mpdist.functions.atomic import SeparableNorm
from mpdist.functions.base import Function
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import Columns, Recipe
from mpdist.methods.working_set import stiffness
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.stiffness import Relief, Shared
from mpdist.methods.working_set.sweeps import Move, Retune, Sweeps

#: A step takes on up to so many further atoms that are near their bound, or as many as are in use.
_FEWEST = 1024
#: No atom counts as near below this share of lam.
_LOWEST = 0.5
#: A sweep meets violations about so many times those that it leaves.
_STALENESS = 1.4
#: An image that is summed from changes in float32 is off by about this share of them.
_DRIFT = 1e-6
#: The least curvature of a row against the most: at best, and at first. A short step raises it.
_LEAST_DAMPING, _FIRST_DAMPING = 1e-6, 0.03
#: Stiff directions that have proved too soft keep so many times as much.
_FIRMER = 30.0


class Fit(NamedTuple):
    value: float
    #: Minus the gradient: for least squares, the residual.
    y: Array
    constant: float


class Loss(NamedTuple):
    """function(B·x + c − target), where the constant c is free or 0."""

    function: Function
    target: Array
    intercept: bool = False

    def at(self, image: Array, constant: float) -> Fit:
        z = image - self.target
        constant = self._best_constant(z, constant) if self.intercept else 0.0
        z = z + constant if constant else z
        return Fit(self.function.value(z), -self.function.gradient(z), constant)

    def _best_constant(self, z: Vector, constant: float) -> float:
        """By Newton's method, which bisects if it leaves the interval that holds the root."""
        low, high = -math.inf, math.inf
        for _ in range(200):
            gradient = self.function.gradient(z + constant)
            if abs(slope := float(gradient.sum())) <= 1e-13 * norm(gradient, 1):
                break
            low, high = (low, constant) if slope > 0 else (constant, high)
            bend = max(float(self.function.curvature(z + constant).sum()), 1e-3 * abs(slope))
            if not low < (constant := constant - slope / bend) < high:
                if not math.isfinite(low + high):
                    return low if math.isfinite(low) else high
                constant = (low + high) / 2
        return constant


class Descent:
    """A point x, which `improve` brings nearer to the solution for any lam."""

    def __init__(
        self, columns: Columns, atoms: SeparableNorm, loss: Loss, x: Array, *, nonnegative: bool
    ) -> None:
        self.columns, self.atoms, self._loss, self._nonnegative = columns, atoms, loss, nonnegative
        self._drift, self._damping, self._shuffled = 0.0, _FIRST_DAMPING, False
        #: The last step, which tends to go on when lam does.
        self._trend: Move | None = None
        #: By how much more than usual the stiff directions keep their curvature.
        self._firmness, self.was_cut_short = 1.0, False
        self._move_to(x, image := columns.times(x), loss.at(image, 0.0))
        if not self.fit.y.any():  # A perfect fit gives no price and no unit, and solves no lasso.
            self._move_to(x / 2, image / 2, loss.at(image / 2, 0.0))

    def _move_to(self, x: Array, image: Array, fit: Fit) -> None:
        self.x, self.image, self.fit, self.size = x, image, fit, self.atoms(x)
        vars(self).pop("_priced", None)

    @cached_property
    def _shared(self) -> Shared:
        if np.iscomplexobj(self.x):
            return Shared(np.zeros((0, self.columns.length)), False)
        return stiffness.shared(self.columns)

    @cached_property
    def _priced(self) -> tuple[Array, Vector]:
        """Bᵀy, and the price of each atom."""
        slopes = self.columns.adjoint(self.fit.y)
        return slopes, slopes if self._nonnegative else self.atoms.sizes(slopes)

    @property
    def price(self) -> float:
        """The least lam for which y is dual feasible on these columns."""
        return float(self._priced[1].max(initial=0))

    @property
    def is_least_squares(self) -> bool:
        return self._loss.function.is_quadratic

    def exact_image(self) -> Array:
        return self.columns.times(self.x) if self._drift else self.image

    def objective(self, lam: float) -> float:
        return self.fit.value + lam * self.size

    def gap(self, lam: float) -> float:
        """With y scaled to be feasible. It is exact for a quadratic, and else right to second order."""
        scale = lam / max(self.price, lam)
        return (
            lam * self.size
            - scale * dot(self._priced[0], self.x)
            + (1 - scale) ** 2 * self.fit.value
        )

    def violation(self, lam: float) -> float:
        """How far it is from the solution, as a share of lam."""
        slack = 1 - dot(self._priced[0], self.x) / (lam * self.size) if self.size else 0.0
        return max(self.price / lam - 1, abs(slack))

    def _active(self, level: float) -> Array:
        """The columns of the atoms in use, and of those whose prices are above this level."""
        used, prices = self.atoms.sizes(self.x) > 0, self._priced[1]
        near, most = np.flatnonzero(~used & (prices > level)), max(_FEWEST, int(used.sum()))
        if len(near) > most:
            near = near[np.argpartition(-prices[near], most)[:most]]
        used[near] = True
        if self._trend:
            used |= self.atoms.sizes(self._trend.x) > 0
        return np.flatnonzero(used[self.atoms.labels])

    def improve(
        self, lam: float, violation: float, effort: Effort, retune: Retune | None = None
    ) -> float:
        """One step, whose model is solved until its atoms violate lam by no more than this share.

        For least squares, `retune` may change lam after each sweep, given y. Returns the last lam.
        """
        effort.spend(3 * self.columns.cost)
        # Prices tend to rise by no more than the highest of them has to fall.
        level = min(max(2 * lam - self.price, _LOWEST * lam), 0.98 * lam)
        places = self._active(0.0 if retune else level)
        if not len(places) or not (unit := norm(y := self.fit.y, 2)):
            return lam
        loss, atoms, weights = self._loss, self.atoms.among(places), None
        if not loss.function.is_quadratic:
            weights = loss.function.curvature(self.image - loss.target + self.fit.constant)
            weights = np.maximum(weights, self._damping * (weights.max() or 1.0))
            violation = max(violation, 0.1 * min(1.0, self.violation(lam)))
        columns = self.columns.subset(places)
        relief = Relief.of(
            self._shared.stiff,
            columns,
            weights,
            loss.intercept,
            int(np.count_nonzero(self.x)),
            self._firmness,
        )
        recipe = Recipe(atoms.labels, weights, loss.intercept, np.iscomplexobj(self.x), relief.rows)
        # In units of the residual, the range of float32 is no limit.
        penalty, start = Penalty(lam / unit, self._nonnegative), self.x[places] / unit
        sweeps = Sweeps(
            columns, recipe, relief, atoms, penalty, self._priced[0][places] / unit, start
        )
        trend = self._trend and Move(self._trend.x[places] / unit, self._trend.image / unit)
        scaled = retune and (lambda change, lam: retune(y - unit * change, unit * lam))
        sweeps.shuffled = self._shuffled or self._shared.exists
        found, x = sweeps.run(_STALENESS * violation, trend, effort, scaled), np.zeros_like(self.x)
        x[places], change, self._shuffled = unit * found.x, unit * found.image, sweeps.shuffled
        self._firmness = max(
            1.0, self._firmness * (_FIRMER if sweeps.is_too_soft else _FIRMER**-0.5)
        )
        self.was_cut_short = sweeps.is_too_soft
        if weights is not None:
            self._search(lam, x, change)
            return lam
        self._trend = None if retune else Move(x - self.x, change)
        self._arrive(x, change, loss.at(self.image + change, 0.0))
        return unit * sweeps.penalty.lam if retune else lam

    def _search(self, lam: float, x: Array, change: Array) -> None:
        """Halves the step until the objective does not rise."""
        length, allowed = 1.0, self.objective(lam) * (1 + 1e-14)
        while length > 1e-6:
            point = x if length == 1 else self.x + length * (x - self.x)
            fit = self._loss.at(self.image + length * change, self.fit.constant)
            if fit.value + lam * self.atoms(point) <= allowed:
                self._arrive(point, length * change, fit)
                break
            length /= 2
        self._damping = min(max(self._damping * (0.3 if length == 1 else 4), _LEAST_DAMPING), 1.0)

    def _arrive(self, x: Array, change: Array, fit: Fit) -> None:
        self._drift += _DRIFT * norm(change, 2)
        # Any image gives a true dual point, but the primal one must keep up with the last changes.
        if self._drift < 1e-2 * min(norm(change, 2), 1e-2 * norm(fit.y, 2)):
            return self._move_to(x, self.image + change, fit)
        self._drift, image = 0.0, self.columns.times(x)
        return self._move_to(x, image, self._loss.at(image, fit.constant))
