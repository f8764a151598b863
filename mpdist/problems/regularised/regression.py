"""Minimise a smooth loss of A·u + c + Z·z − b, and an elastic net of u.

The methods see u alone. The loss is taken at the best c and z, so each dual point is orthogonal to
those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.optimize

from mpdist._arrays import NOISE, Vector, dot, norm
from mpdist.functions.adjusted import Adjusted, Fit
from mpdist.functions.atomic import AtomicNorm
from mpdist.functions.base import Function
from mpdist.functions.elastic_net import ElasticNet
from mpdist.functions.squared import SquaredLoss
from mpdist.matrix import tall
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.operator import Operator
from mpdist.matrix.tall import Fitted
from mpdist.matrix.views.centred import centred
from mpdist.problems.accuracy import NIL, NIL_OF_SQUARES, Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation, Improved, PrimalDual, Reduced, Verdict
from mpdist.problems.regularised.unpenalised import Unpenalised
from mpdist.result import Status

#: What a path holds once, unless a ridge on the free columns makes it depend on lam.
_SHARED = "target", "_null", "loss", "first_dual", "_origin"
#: The shares of the usual eps with a ridge, and at u = 0, which would pass for a lam 1% below lam_max.
_WITH_RIDGE, _AT_ZERO = 1e-2, 1e-6
#: An objective of this share of that at u = 0 differs from it by rounding.
_UNMOVED = 1 - 1e-14


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(PrimalDual):
    #: The user's A, of which `operator` is a view.
    matrix: Operator
    #: Minus the offset. For least squares, plus the response less what `explained` accounts for.
    b: Vector
    #: The loss of the rows, and that of any rows that are left out to measure the error on.
    base: Function
    left_out: Function | None = None
    penalty: ElasticNet[AtomicNorm]
    #: Whether c is free, and whether the columns are then taken less their plain means.
    intercept: bool
    centred: bool
    unpenalised: Unpenalised
    #: What is to be added to the coefficients of the unpenalised lines.
    explained: Vector
    #: Whether the columns are still to be divided by their standard deviations.
    standardize: bool = False

    def prepared(self, reduced: Reduced | None) -> "Regression":
        if not self.standardize:
            return self
        (moments,) = self.matrix.survey(self.first_dual[None], [self.base.rows])
        deviations = moments.deviations(self.matrix.engine.source.dtype)
        variables = self.variables.for_columns_over(deviations)
        view = variables.view(self.matrix)
        return replace(self, operator=view, variables=variables, standardize=False)

    def at(self, value: float) -> Self:
        other = replace(self, penalty=self.penalty.weighted(value))
        if not self.unpenalised.free.ridge.any():
            vars(other).update({name: getattr(self, name) for name in _SHARED})
        return other

    @property
    def fitted(self) -> list[Fitted]:
        """The Gram matrices from which it can be solved and judged, if there are such."""
        if not self.base.has_fixed_curvature or len(self.unpenalised.means):
            return []
        return [Fitted(self.b, loss.rows) for loss in (self.base, self.left_out) if loss]

    def on(self, matrix: LinearMap, b: Vector) -> Self:
        """The same penalty, for plain least squares on other data."""
        alone: dict[str, Any] = {"unpenalised": Unpenalised.none(len(b)), "explained": np.zeros(0)}
        return replace(
            self,
            operator=matrix,
            b=b,
            base=SquaredLoss(),
            left_out=None,
            intercept=False,
            centred=False,
            **alone,
        )

    def less_intercept(self, v: Vector) -> Vector:
        return centred(v) if self.centred else v

    @property
    def _mean(self) -> float:
        return float(np.average(self.b, weights=self.base.rows))

    @cached_property
    def target(self) -> Vector:
        return (
            self.b - self._mean
            if self.intercept and not self.centred
            else self.less_intercept(self.b)
        )

    def _argument(self, au: Vector) -> Vector:
        """A·u − b. Each is centred by itself, or a large mean of b would round a small A·u away."""
        return self.less_intercept(au) - self.target

    def _adjusted(self, start: Vector | None) -> Adjusted:
        free = self.unpenalised.free
        return Adjusted(self.base, free._replace(ridge=self.penalty.weight * free.ridge), start)

    @cached_property
    def _null(self) -> Fit:
        """That of u = 0. A residual that is only rounding error is 0, so no column is fitted to it."""
        fit = self._adjusted(None).fit(-self.target)
        if self.base.has_fixed_curvature and fit.value <= self._rounding(fit):
            return fit._replace(value=0.0, y=np.zeros_like(fit.y))
        return fit

    def _rounding(self, fit: Fit) -> float:
        """The squared loss of a residual that rounding alone could leave, given what has cancelled."""
        size = self.unpenalised.size_of_terms(fit.theta + self.explained)
        return self.base.value(NOISE * (np.abs(self.b) + size))

    @property
    def is_unbounded(self) -> bool:
        """Whether the loss falls without end along the unpenalised columns, so that no fit is best."""
        return self._null.is_runaway

    @cached_property
    def loss(self) -> Adjusted:
        return self._adjusted(self._null.theta)

    @cached_property
    def first_dual(self) -> Vector:
        return self._null.y

    def dual_from(self, y: Vector) -> Vector:
        """From the y of a fit to centred columns, whose sum is 0 only to their rounding."""
        return self.less_intercept(y) if self.loss.is_quadratic else y

    def dual_at(self, au: Vector) -> Vector:
        return self.loss.fit(self._argument(au)).y

    @property
    def scale(self) -> float:
        return self._null.value

    @property
    def _nil(self) -> float:
        return (NIL_OF_SQUARES if self.base.has_fixed_curvature else NIL) * self.scale

    def eps_near(self, objective: float, accuracy: Accuracy) -> float:
        """Where the gap is the square of the error in x, the default eps is a smaller share."""
        share = 1.0 if self.penalty.ridge is None else _WITH_RIDGE
        share = _AT_ZERO if objective >= _UNMOVED * self.scale else share
        return accuracy.within(share * objective, self._nil)

    def lam_max(self, least_share: float = 0.0) -> float:
        """The least lam at which u = 0 is optimal, if the norm's share is at least so much."""
        share = max(self.penalty.share, least_share)

        def needed(lam: float) -> float:
            price = self.penalty.prices(self.operator.adjoint(self.at(lam).first_dual)).max()
            return float(price / share) if share else math.inf if price else 0.0

        low = high = needed(self.penalty.weight)
        if not (self.unpenalised.free.ridge.any() and 0 < high < math.inf):
            return high
        # The ridge on the free columns moves the residual, and so the prices, with lam.
        while needed(high) > high:
            high *= 2
        while needed(low) < low:
            if (low := low / 2) < 1e-12 * high:
                return 0.0
        return float(
            scipy.optimize.brentq(lambda lam: needed(lam) - lam, low, high, xtol=1e-12 * low)
        )

    def origin(self) -> Certificate:
        return self._origin

    @cached_property
    def _origin(self) -> Certificate:
        blank, u = (
            self._at_zero(self.b, objective=0.0, residual=0.0),
            np.zeros(self.variables.norm.size),
        )
        return self._moved(blank, u, np.zeros(len(self.b)), self._null, self.scale)

    def _moved(
        self, best: Certificate, u: Vector, au: Vector, fit: Fit, value: float
    ) -> Certificate:
        constant, covariates, columns = self.unpenalised.coefficients(fit.theta + self.explained)
        x = self.variables.x(u) + 0.0  # No −0, and a copy.
        if len(columns):
            x[self.unpenalised.indices] = columns
        constant += (float((self.b - au).mean()) if self.centred else self._mean) - fit.mean
        misfit = max(2 * fit.value - dot(fit.theta, self.loss.free.ridge * fit.theta), 0.0)
        return replace(
            best,
            x=x,
            parts=self.variables.parts(u),
            objective=value,
            lower_bound=min(best.lower_bound, value),
            residual=math.sqrt(misfit),
            intercept=constant if self.intercept else None,
            covariate_coef=covariates if len(covariates) else None,
            held_out=self._error(au, fit),
        )

    def _error(self, au: Vector, fit: Fit) -> float | None:
        if self.left_out is None:
            return None
        return self.left_out.value(self.loss.shifted(self._argument(au) - fit.mean, fit.theta))

    def slimmed(self, best: Certificate) -> Certificate:
        if self.left_out is None:
            return best
        return replace(best, x=self._origin.x, y=self._origin.y)

    def value(self, u: Vector, au: Vector) -> float:
        return self.loss.value(self._argument(au)) + self.penalty.value(u)

    def with_primal(self, best: Certificate, u: Vector, au: Vector) -> Improved:
        if self.nonnegative and u.min() < 0:
            return Improved(best, math.inf)
        fit = self.loss.fit(self._argument(au))
        if (value := fit.value + self.penalty.value(u)) < best.objective:
            best = self._moved(best, u, au, fit, value)
        return Improved(best, value)

    def with_dual(self, best: Certificate, y: Vector, aty: Vector) -> Improved:
        """By a multiple of y at which both conjugates are finite: bᵀy − loss*(−y) − penalty*(Aᵀy)."""
        net, within = self.penalty, self.penalty.scale_within(aty)
        # Σy is 0 only to rounding, so b is taken less its weighted mean.
        gain = dot(self.target + self._null.mean, y)
        if self._is_null(best) and norm(y - self.first_dual, 2) <= 1e-9 * norm(y, 2):
            best = replace(best, lam_max=net.weight * within)
        sizes = [max(self.loss.best_dual_scale(-y, gain), within)]
        if net.ridge is not None:
            sizes.append(max(1.0, self.loss.dual_scale(-y)))
        bounds = [
            (gain / size - self.loss.conjugate(-y / size) - net.conjugate(aty, size), size)
            for size in sizes
            if 0 < size < math.inf
        ]
        bound, size = max(bounds, default=(0.0, 1.0))
        if bound > best.lower_bound:  # Only rounding lifts it above the objective.
            best = replace(best, y=y / size, lower_bound=min(bound, best.objective))
        return Improved(best, bound)

    def _is_null(self, best: Certificate) -> bool:
        """Whether u = 0, and its dual point is the same for every lam."""
        return best.objective >= _UNMOVED * self.scale and not self.unpenalised.free.ridge.any()

    def verdict(self, best: Certificate, eps: float) -> Verdict | None:
        verdict = super().verdict(best, eps)
        if verdict is None or best.lam_max is None or not self._is_null(best):
            return verdict
        which = "x = 0 but for its free entries" if len(self.unpenalised.indices) else "x = 0"
        rule = f"which is optimal for every lam from lam_max = {best.lam_max:.6g} up"
        return verdict._replace(message=f"{which}, {rule}; {verdict.message}")

    def extras(self, best: Certificate, status: Status) -> dict[str, Any]:
        return super().extras(best, status) | {"covariate_coef": best.covariate_coef}


def look_ahead(drafts: Sequence[Formulation], solves: int, *, pricing: bool) -> None:
    """One pass for what these problems, on one operator, must know of its columns before they are posed.

    Working sets are to solve so many in all. With `pricing`, each one's `lam_max` is wanted too.
    """
    if not (own := [draft for draft in drafts if isinstance(draft, Regression)]):
        return
    matrix, weightings = own[0].matrix, [one.base.rows for one in own if one.standardize]
    if (
        weightings
        and matrix.has_lines
        and all(one.fitted for one in own)
        and len(own) == len(drafts)
    ):
        wanted = [fitted for one in own for fitted in one.fitted]
        if tall.pays(matrix.engine, solves, len(wanted)):
            matrix.grams(wanted)
    if weightings or pricing:
        matrix.survey(stack := np.stack([one.first_dual for one in own]), weightings)
    if pricing:
        matrix.foresee(stack)
