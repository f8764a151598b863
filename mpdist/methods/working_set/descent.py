"""A smooth loss and a penalty on the held columns, at a cost that is linear in their entries.

Each step is one of Newton's: coordinate descent minimises the loss's second-order model and the penalty,
on the atoms that are in use or nearly so. For least squares the model is the loss itself.

No step raises the objective, but for rounding. A run of sweeps that fails to lower the model is replaced
by plain sweeps, and where the model is not the loss itself, a line search follows.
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
from mpdist.methods.working_set.dominant_directions import LowRankCorrection, Shared
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.sweeps import DRIFT, TRUSTED, Move, Retune, Sweeps

#: A step takes on up to so many further atoms that are near their bound, or as many as are in use.
_FEWEST = 1024
#: No atom counts as near below this share of lam.
_LOWEST = 0.5
#: A sweep meets violations about so many times those that it leaves.
_STALENESS = 1.4
#: The least curvature of a row against the most: at best, and at first. A short step raises it.
_LEAST_DAMPING, _FIRST_DAMPING = 1e-6, 0.03
#: A model that is not the loss itself is solved to no less than this share of the violation.
_FORCING = 0.1
#: After a run that failed or whose multipliers lagged, dominant directions keep this many times the
#: curvature.
_BOOST = 30.0


class Loss(NamedTuple):
    """function(B·x − target)"""

    function: Adjusted
    target: Array

    @staticmethod
    def of(function: Function, target: Array, *, intercept: bool = False) -> "Loss":
        return Loss(Adjusted(function, Free.of(len(target), intercept=intercept)), target)

    def at(self, image: Array, near: Fit | None) -> Fit:
        return self.function.fit(image - self.target, near and near.theta)


class Descent:
    """A point x, which `improve` brings nearer to the solution for any lam. That weighs the `net`."""

    def __init__(
        self, columns: Columns, net: ElasticNet[SeparableNorm], loss: Loss, x: Array
    ) -> None:
        self.columns, self._net, self.atoms, self.loss = columns, net.weighted(1.0), net.atoms, loss
        self._drift, self._damping, self._shuffled = 0.0, _FIRST_DAMPING, False
        #: The last step, which tends to go on when lam does.
        self._trend: Move | None = None
        #: The factor on the curvature that dominant directions keep.
        self._curvature_boost, self.was_cut_short = 1.0, False
        self._move_to(x, image := columns.times(x), loss.at(image, None))
        if not self.fit.y.any():  # A perfect fit gives no price and no unit, and solves no lasso.
            self._move_to(x / 2, image / 2, loss.at(image / 2, None))
        #: The last lam, and the point from which it began.
        self._anchor = 0.0, Move(self.x, self.image)

    def _move_to(self, x: Array, image: Array, fit: Fit) -> None:
        self.x, self.image, self.fit, self.size = x, image, fit, self.atoms(x)
        vars(self).pop("_priced", None)

    @cached_property
    def _shared(self) -> Shared:
        if np.iscomplexobj(self.x):
            return Shared(np.zeros((0, self.columns.length)), False)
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

    def exact_image(self) -> Array:
        return self.columns.times(self.x) if self._drift else self.image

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
        """Of y or its feasible multiple. It is exact for a quadratic, and else right to second order."""
        net, slopes = self._net, self._priced[0]
        value, gain = lam * net.value(self.x), dot(slopes, self.x)
        scale = 1 / max(net.scale_within(slopes) / lam, 1)
        scaled = value - scale * gain + (1 - scale) ** 2 * self.fit.value
        if net.ridge is None:
            return scaled
        return min(scaled, value - gain + lam * net.conjugate(slopes / lam))

    def violation(self, lam: float) -> float:
        """How far it is from the solution, as a share of `level`."""
        (slopes, price), threshold = self._pulled(lam), lam * self._net.share
        slack = threshold - dot(slopes, self.x) / self.size if self.size else 0.0
        return max(price - threshold, abs(slack)) / self.level(lam)

    def _active(self, level: float) -> Indices:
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
        if not (exact := self.loss.function.has_fixed_curvature):
            violation = max(violation, _FORCING * min(1.0, self.violation(lam)))
            self._trend = self._since_anchor(lam)
        # Prices tend to rise by no more than the highest of them has to fall.
        threshold = lam * self._net.share
        near = min(max(2 * threshold - self._pulled(lam)[1], _LOWEST * threshold), 0.98 * threshold)
        places = self._active(0.0 if retune else near)
        if not len(places) or not (unit := norm(y := self.fit.y, 2)):
            return lam
        # In units of the residual, the range of float32 is no limit.
        sweeps = self._sweeps(places, lam, unit)
        trend = self._trend and Move(self._trend.x[places] / unit, self._trend.image / unit)
        scaled = retune and (lambda change, lam: retune(y - unit * change, unit * lam))
        with np.errstate(over="ignore", invalid="ignore"):
            found = sweeps.run(_STALENESS * violation, trend, effort, scaled)
            failed = not sweeps.descends(found)
        self._shuffled, self.was_cut_short = sweeps.shuffled, failed or sweeps.is_too_soft
        self._curvature_boost = max(
            1.0, self._curvature_boost * _BOOST ** (1 if self.was_cut_short else -0.5)
        )
        if failed:  # Plain sweeps get as many turns as were wasted.
            wasted, sweeps = sweeps.count, self._sweeps(places, lam, unit, plain=True)
            found = sweeps.run_plain(_STALENESS * violation, wasted, effort)
        x = np.zeros_like(self.x)
        x[places], change = unit * found.x, unit * found.image
        if not exact:
            self._search(lam, x, change)
            return lam
        self._trend = None if retune else Move(x - self.x, change)
        self._arrive(x, change, self.loss.at(self.image + change, self.fit))
        return unit * sweeps.penalty.lam if retune else lam

    def _since_anchor(self, lam: float) -> Move | None:
        """If lam is new, all the steps for the last one. Its last step alone was only a correction."""
        (last, start), now = self._anchor, Move(self.x, self.image)
        if lam == last:
            return None
        self._anchor = lam, now
        return now.minus(start) if last else None

    def _sweeps(self, places: Indices, lam: float, unit: float, *, plain: bool = False) -> Sweeps:
        """For the model on these columns. A `plain` one has no multipliers."""
        function, columns, net = self.loss.function, self.columns.subset(places), self._net
        weights, intercept = function.weights(self.fit, self._damping), function.free.intercept
        free, used = function.directions(self.fit, weights), int(np.count_nonzero(self.x))
        atoms = self.atoms.among(places)
        ridge = None if net.ridge is None else lam * net.ridge[places]
        dominant = self._shared.dominant[:0] if plain else self._shared.dominant
        correction = LowRankCorrection.of(
            dominant, free, columns, weights, intercept, ridge, used, self._curvature_boost
        )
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
        sweeps.shuffled = self._shuffled or self._shared.exists
        sweeps.pull = (self.level(lam) - lam * net.share) / unit
        return sweeps

    def _search(self, lam: float, x: Array, change: Array) -> None:
        """Halves the step until the objective does not rise."""
        length, allowed = 1.0, self.objective(lam) * (1 + NOISE)
        while length > 1e-6:
            point = x if length == 1 else self.x + length * (x - self.x)
            fit = self.loss.at(self.image + length * change, self.fit)
            if fit.value + lam * self._net.value(point) <= allowed:
                self._arrive(point, length * change, fit)
                break
            length /= 2
        self._damping = min(max(self._damping * (0.3 if length == 1 else 4), _LEAST_DAMPING), 1.0)

    def _arrive(self, x: Array, change: Array, fit: Fit) -> None:
        self._drift += DRIFT * (size := norm(change, 2))
        # Any image gives a true dual point, but the primal one must keep up with the last changes.
        curvature = self.loss.function.smoothness
        if (
            curvature is None and fit.curvature is not None
        ):  # It has no bound that holds everywhere.
            curvature = float(fit.curvature.max())
        if self._drift < TRUSTED * min(size, 1e-2 * norm(fit.y, 2) / (curvature or 1)):
            return self._move_to(x, self.image + change, fit)
        self._drift, image = 0.0, self.columns.times(x)
        return self._move_to(x, image, self.loss.at(image, fit))
