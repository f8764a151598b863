"""Minimise loss(A·u + c − b) + penalty(u), where the constant c is free or 0."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, Self

from mpdist._arrays import Vector, dot
from mpdist.functions.base import Function, Norm, WeightedNorm
from mpdist.functions.max_norm import MaxNorm
from mpdist.matrix.views.centred import centred
from mpdist.problems import accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Improved, PrimalDual
from mpdist.problems.regularised.dense import DenseRegularised
from mpdist.problems.regularised.form import NormLossForm
from mpdist.problems.saddle.form import Saddle, multiplicity


@dataclass(frozen=True, eq=False, kw_only=True)
class Regularised(PrimalDual):
    b: Vector
    loss: Function
    #: A multiple of the norm of `variables`.
    penalty: WeightedNorm
    #: The one of the two whose weight is the user's `lam`.
    weighted: Literal["loss", "penalty"]
    #: The norm in which the residual is reported.
    misfit: Norm
    #: Whether c is free. Its best value centres the residual, so the loss must be quadratic.
    intercept: bool = False

    def as_regularised(self) -> Self:
        return self

    def as_dense(self) -> DenseRegularised:
        return DenseRegularised(self)

    def as_saddle(self) -> Saddle | None:
        """A loss that is a norm is the largest of linear functions."""
        if not isinstance(fit := self.loss.norm, MaxNorm):
            return None
        size = multiplicity(self.operator.shape)
        return Saddle(partial(NormLossForm, self, fit), size, self.variables.unsampled)

    @property
    def is_least_squares(self) -> bool:
        """Whether the loss is ½‖residual‖₂²."""
        return self.loss.is_quadratic and self.loss.weight == 1

    def at(self, value: float) -> Self:
        if self.weighted == "loss":
            return replace(self, loss=self.loss.weighted(value))
        other = replace(self, penalty=self.penalty.weighted(value))
        vars(other).update(target=self.target, scale=self.scale)  # A path holds them once.
        return other

    def less_intercept(self, v: Vector) -> Vector:
        return centred(v) if self.intercept else v

    def residual(self, au: Vector) -> Vector:
        return self.less_intercept(self.b - au)

    @cached_property
    def target(self) -> Vector:
        """The residual of u = 0."""
        return self.less_intercept(self.b)

    @cached_property
    def scale(self) -> float:
        return self.loss.value(-self.target)

    @property
    def _nil(self) -> float:
        return (accuracy.NIL_OF_SQUARES if self.loss.is_quadratic else accuracy.NIL) * self.scale

    def origin(self) -> Certificate:
        intercept = float(self.b.mean()) if self.intercept else None
        residual = self.misfit(self.target)
        return self._at_zero(self.b, objective=self.scale, residual=residual, intercept=intercept)

    def value(self, u: Vector, au: Vector) -> float:
        return self.loss.value(-self.residual(au)) + self.penalty.value(u)

    def with_primal(self, best: Certificate, u: Vector, au: Vector) -> Improved:
        if (value := self.value(u, au)) < best.objective:
            intercept = float((self.b - au).mean()) if self.intercept else None
            residual = self.misfit(self.residual(au))
            best = self._moved_to(best, u, objective=value, residual=residual, intercept=intercept)
            best = replace(best, lower_bound=min(best.lower_bound, value))
        return Improved(best, value)

    def with_dual(self, best: Certificate, y: Vector, aty: Vector) -> Improved:
        """The best multiple of y at which both conjugates are finite. It proves bᵀy − loss*(−y)."""
        gain = dot(self.target, y)
        size = max(self.loss.best_dual_scale(-y, gain), self.penalty.dual_scale(aty))
        bound = gain / size - self.loss.conjugate(-y / size) if 0 < size < math.inf else 0.0
        if bound > best.lower_bound:  # Only rounding lifts it above the objective.
            best = replace(best, y=y / size, lower_bound=min(bound, best.objective))
        return Improved(best, bound)
