"""Proximal Newton steps for a smooth loss and a penalty on the held columns.

In each step, coordinate descent minimises the loss's quadratic model plus the penalty, over the atoms
that are in use or nearly so. For least squares the model is the loss itself.

No step raises the objective, but for rounding. If the sweeps fail to lower the model, plain sweeps
replace them. Where the model is not the loss itself, a line search follows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpdist._arrays import NOISE, Array, Indices, Vector, dot, norm
from mpdist.functions.adjusted import Adjusted, Fit, Free
from mpdist.functions.atomic import SeparableNorm
from mpdist.functions.base import Function
from mpdist.functions.elastic_net import ElasticNet
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import Columns, QuadraticModel
from mpdist.methods.working_set import dominant_directions
from mpdist.methods.working_set.dominant_directions import LowRankCorrection, SharedDirections
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.sweeps import Move, Retune, Sweeps
from mpdist.methods.working_set.tuning import Sweeping

#: In a model, no row has less than this share of the largest curvature, so that steps stay finite.
DAMPING = 1e-6


class Loss(NamedTuple):
    """function(B·x − target), where B is the held columns and B·x is called the image of x."""

    function: Adjusted
    target: Array

    @staticmethod
    def of(function: Function, target: Array, *, intercept: bool = False) -> "Loss":
        return Loss(Adjusted(function, Free.of(len(target), intercept=intercept)), target)

    def at(self, image: Array, near: Fit | None) -> Fit:
        return self.function.fit(image - self.target, near and near.theta)


class Descent:
    """A point x, which `improve` moves towards the minimum of loss + lam·net, for any lam."""

    def __init__(
        self, columns: Columns, net: ElasticNet[SeparableNorm], loss: Loss, x: Array
    ) -> None:
        self.columns, self._net, self.atoms, self.loss = columns, net.weighted(1.0), net.atoms, loss
        #: The last step. Along a path, the next step tends to have the same direction.
        self._trend: Move | None = None
        self._move_to(x, image := columns.times(x), loss.at(image, None))
        if not self.fit.y.any():  # A perfect fit solves no lasso, and has no residual to scale by.
            self._move_to(x / 2, image / 2, loss.at(image / 2, None))
        #: The last lam, and the point from which it began.
        self._anchor = 0.0, Move(self.x, self.image)

    def _move_to(self, x: Array, image: Array, fit: Fit) -> None:
        self.x, self.image, self.fit, self.size = x, image, fit, self.atoms(x)
        vars(self).pop("_priced", None)

    @cached_property
    def _shared(self) -> SharedDirections:
        if np.iscomplexobj(self.x):
            return SharedDirections(np.zeros((0, self.columns.length)), False)
        return dominant_directions.shared(self.columns)

    @cached_property
    def _centres(self) -> Vector | None:
        """The columns' means, if the same weights centre them in every model."""
        function, rows = self.loss.function, self.loss.function.loss.rows
        if rows is None or not (function.free.intercept and function.loss.has_fixed_curvature):
            return None
        return self.columns.adjoint(rows / rows.sum())

    @cached_property
    def _priced(self) -> tuple[Array, Vector]:
        """Bᵀy, and the price of each atom."""
        slopes = self.columns.adjoint(self.fit.y)
        return slopes, self._net.prices(slopes)

    @property
    def price(self) -> float:
        """Without a ridge, the least lam for which y is dual feasible on these columns."""
        return float(self._priced[1].max(initial=0))

    @property
    def is_least_squares(self) -> bool:
        return self.loss.function.is_quadratic

    def objective(self, lam: float) -> float:
        return self.fit.value + lam * self._net.value(self.x)

    def _pulled(self, lam: float) -> tuple[Array, float]:
        """The slopes of the loss and the ridge together, and the highest price that they give."""
        if self._net.ridge is None:
            return self._priced[0], self.price
        slopes = self._priced[0] - lam * self._net.ridge * self.x
        return slopes, float(self._net.prices(slopes).max(initial=0))

    def level(self, lam: float) -> float:
        """The usual price of an atom in use, against which violations are measured."""
        if self._net.ridge is None:
            return lam
        pull = dot(self.x, self._net.ridge * self.x) / self.size if self.size else self.price / lam
        return lam * (self._net.share + pull) or lam

    def gap(self, lam: float) -> float:
        """The duality gap on these columns: exact for a quadratic, and else right to second order."""
        net, slopes = self._net, self._priced[0]
        value, gain = lam * net.value(self.x), dot(slopes, self.x)
        scale = 1 / max(net.scale_within(slopes) / lam, 1)
        scaled = value - scale * gain + (1 - scale) ** 2 * self.fit.value
        if net.ridge is None:
            return scaled
        return min(scaled, value - gain + lam * net.conjugate(slopes / lam))

    def violation(self, lam: float) -> float:
        """By how much x violates the optimality conditions, as a share of `level`."""
        (slopes, price), threshold = self._pulled(lam), lam * self._net.share
        slack = threshold - dot(slopes, self.x) / self.size if self.size else 0.0
        return max(price - threshold, abs(slack)) / self.level(lam)

    def _active(self, level: float) -> Indices:
        """The columns of the atoms in use, and of those whose prices are above this level."""
        used, prices = self.atoms.sizes(self.x) > 0, self._priced[1]
        near, most = np.flatnonzero(~used & (prices > level)), max(Sweeping.ACTIVE, int(used.sum()))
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
        if not (exact := self.loss.function.has_fixed_curvature):
            violation = max(violation, Sweeping.FORCING * min(1.0, self.violation(lam)))
            self._trend = self._since_anchor(lam)
        # Prices tend to rise by no more than the highest of them has to fall.
        threshold = lam * self._net.share
        near = min(
            max(2 * threshold - self._pulled(lam)[1], Sweeping.LOWEST * threshold), 0.98 * threshold
        )
        places = self._active(0.0 if retune else near)
        if not len(places) or not (unit := norm(y := self.fit.y, 2)):
            return lam
        # In units of the residual, the range of float32 is no limit.
        sweeps = self._sweeps(places, lam, unit)
        trend = self._trend and Move(self._trend.x[places] / unit, self._trend.image / unit)
        scaled = retune and (lambda change, lam: retune(y - unit * change, unit * lam))
        violation *= Sweeping.STALENESS
        with np.errstate(over="ignore", invalid="ignore"):
            found = sweeps.run(violation, trend, effort, scaled)
            failed = not sweeps.descends(found)
        if failed:  # As many plain sweeps are taken as were wasted.
            effort.stalled = True
            wasted, sweeps = sweeps.count, self._sweeps(places, lam, unit, plain=True)
            found = sweeps.run_plain(violation, wasted, effort)
        x = np.zeros_like(self.x)
        x[places] = unit * found.x
        image = self.columns.times(x)  # The sweeps' own image may have been summed in float32.
        if not exact:
            self._line_search(lam, x, image)
            return lam
        self._trend = None if retune else Move(x - self.x, image - self.image)
        self._move_to(x, image, self.loss.at(image, self.fit))
        return unit * sweeps.penalty.lam if retune else lam

    def _since_anchor(self, lam: float) -> Move | None:
        """If lam is new, the sum of all steps for the last lam. Its last was a mere correction."""
        (last, start), now = self._anchor, Move(self.x, self.image)
        if lam == last:
            return None
        self._anchor = lam, now
        return now.minus(start) if last else None

    def _sweeps(self, places: Indices, lam: float, unit: float, *, plain: bool = False) -> Sweeps:
        """Coordinate descent for the model on these columns. If `plain`, it has no multipliers."""
        function, columns, net = self.loss.function, self.columns.subset(places), self._net
        weights, intercept = function.weights(self.fit, DAMPING), function.free.intercept
        free, used = function.directions(self.fit, weights), int(np.count_nonzero(self.x))
        atoms = self.atoms.among(places)
        ridge = None if net.ridge is None else lam * net.ridge[places]
        dominant = self._shared.dominant[:0] if plain else self._shared.dominant
        correction = LowRankCorrection.of(dominant, free, columns, weights, intercept, ridge, used)
        quadratic = QuadraticModel(
            atoms.labels,
            weights,
            intercept,
            np.iscomplexobj(self.x),
            correction.rows,
            ridge,
            correction.cancels,
        )
        if self._centres is not None:
            quadratic = quadratic._replace(centres=self._centres[places])
        penalty = Penalty(lam * net.share / unit, net.nonnegative)
        slopes, start = self._priced[0][places] / unit, self.x[places] / unit
        sweeps = Sweeps(columns, quadratic, correction, atoms, penalty, slopes, start)
        sweeps.shuffled = self._shared.exists
        sweeps.pull = (self.level(lam) - lam * net.share) / unit
        return sweeps

    def _line_search(self, lam: float, x: Array, image: Array) -> None:
        """Move towards x, halving the step until the objective does not rise."""
        allowed, trial = self.objective(lam) * (1 + NOISE), Move(x, image)
        for _ in range(20):
            fit = self.loss.at(trial.image, self.fit)
            if fit.value + lam * self._net.value(trial.x) <= allowed:
                self._move_to(*trial, fit)
                return
            trial = Move((self.x + trial.x) / 2, (self.image + trial.image) / 2)
