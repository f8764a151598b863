"""Minimise ‖u‖ + lam·misfit(A·u − b), where the misfit is a norm too."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from mpdist._arrays import Vector, dot
from mpdist.functions.max_norm import MaxNorm
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Improved, PrimalDual


@dataclass(frozen=True, eq=False, kw_only=True)
class Recovery(PrimalDual):
    b: Vector
    misfit: MaxNorm
    lam: float

    def at(self, value: float) -> Self:
        return replace(self, lam=value)

    @cached_property
    def scale(self) -> float:
        return self.lam * self.misfit(self.b)

    def origin(self) -> Certificate:
        return self._at_zero(self.b, objective=self.scale, residual=self.misfit(self.b))

    def with_primal(self, best: Certificate, u: Vector, au: Vector) -> Improved:
        residual, size = self.misfit(self.b - au), self.variables.norm(u) if u.any() else 0.0
        if (value := self.lam * residual + size) < best.objective:
            best = self._moved_to(best, u, objective=value, residual=residual)
            best = replace(best, lower_bound=min(best.lower_bound, value))
        return Improved(best, value)

    def with_dual(self, best: Certificate, y: Vector, aty: Vector) -> Improved:
        """The largest multiple of y that both dual norms allow proves bᵀy."""
        size = max(self.misfit.dual(y) / self.lam, self.variables.norm.dual(aty))
        bound = dot(self.b, y) / size if 0 < size < math.inf else 0.0
        if bound > best.lower_bound:  # Only rounding lifts it above the objective.
            best = replace(best, y=y / size, lower_bound=min(bound, best.objective))
        return Improved(best, bound)
