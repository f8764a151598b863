"""What basis pursuit and the Dantzig selector share: their bounds, and their verdict."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mpdist._arrays import Vector, dot, norm
from mpdist.functions.max_norm import MaxNorm
from mpdist.matrix.linear_map import LinearMap
from mpdist.problems import accuracy as accuracies
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Improved, PrimalDual, Verdict
from mpdist.result import Status

#: Keeps ‖x‖ below its bound through the rounding of a sum.
_INSIDE = 1 - 1e-14
#: A problem counts as infeasible once ‖x‖ would have to be this many times ‖b‖₂, for unit columns.
_HOPELESS = 1e9
#: No misfit can be told to a smaller share of ‖b‖.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False, kw_only=True)
class Constrained(PrimalDual):
    """Minimise ‖u‖ subject to fit(operator·u − target) ≤ delta."""

    target: Vector
    fit: MaxNorm
    delta: float
    #: The user's A, of which `operator` is a view.
    matrix: LinearMap
    #: The user's b, if the operator is AᵀA and the target is Aᵀb.
    response: Vector | None = None
    #: Why sampling does not fit it, if it does not.
    unsampled: str | None = None

    def at(self, value: float) -> Self:
        return replace(self, delta=value)

    def on(self, matrix: LinearMap, target: Vector) -> Self:
        """The same norm and fit, for other data."""
        return replace(self, matrix=matrix, operator=self.variables.view(matrix), target=target)

    @property
    def is_complex(self) -> bool:
        return self.target.dtype.kind == "c"

    @cached_property
    def scale(self) -> float:
        return self.fit(self.target)

    def origin(self) -> Certificate:
        return self._at_zero(self.target, objective=0.0, residual=self.scale)

    def eps_for(self, best: Certificate, accuracy: Accuracy) -> float:
        return self.eps_at(best.y, accuracy)

    def eps_at(self, y: Vector, accuracy: Accuracy) -> float:
        """By default it is small against delta, and lets the norm fall little below y's bound.

        That bound falls at the rate π*(y)/price as delta grows, and so reaches 0 at `reach` beyond it.
        """
        if accuracy.relative is None:
            return accuracy.most
        size = self.fit.dual(y)
        reach = dot(self.target, y) / size - self.delta if size else 0.0
        for_norm = (
            accuracy.within(accuracies.NORM_SLACK * reach, self._nil) if reach > 0 else math.inf
        )
        for_delta = accuracy.within(accuracies.RADIUS_SLACK * self.delta, _ROUNDING * self.scale)
        return min(accuracy.most, for_norm, for_delta if self.delta else math.inf)

    def verdict(self, best: Certificate, eps: float) -> Verdict | None:
        if self.scale <= self.delta:
            return Verdict(Status.SOLVED, "x = 0 is optimal, because b is within delta of 0")
        bound, size = best.lower_bound, "l1 norm" if self.variables.norm.order == 1 else "norm"
        if bound > 0 and best.residual <= self.delta + eps:
            return Verdict(
                Status.SOLVED,
                f"the residual {best.residual:.6g} is within delta + eps = {self.delta + eps:.6g}, "
                f"and the {size} {best.objective:.6g} is at most the optimum",
            )
        if self.is_hopeless(best):
            return Verdict(
                Status.INFEASIBLE,
                f"y proves that no x whose {size} is below {bound:.3g} fits b to within delta = "
                f"{self.delta:g}; raise delta to at least {self._least_delta(best):.6g}",
            )
        return None

    def shortfall(self, best: Certificate, eps: float) -> str:
        return f"the residual is {best.residual:.6g}, against delta + eps = {self.delta + eps:.6g}"

    def extras(self, best: Certificate, status: Status) -> dict[str, Any]:
        least = self._least_delta(best) if status == Status.INFEASIBLE else None
        return super().extras(best, status) | {"least_delta": least}

    def is_hopeless(self, best: Certificate) -> bool:
        """Whether the bound is out of all proportion, even with the columns scaled to equal norms."""
        bound = best.lower_bound
        if bound == math.inf:
            return True
        if best.aty is None or bound * best.matrix_norm <= _HOPELESS * self.scale:
            return False
        share = self.dual_value(best.y) / (_HOPELESS * norm(self.target, 2))
        prices = best.aty if self.nonnegative else np.abs(best.aty)
        return bool((prices <= self.operator.column_norms * share).all())

    def _least_delta(self, best: Certificate) -> float:
        """If Aᵀy vanishes, no x has a smaller residual than this."""
        return dot(self.target, best.y) / self.fit.dual(best.y)

    def first_dual(self) -> Vector:
        """The dual point of x = 0 for the ℓ2 fit, and a smoothed one for the others."""
        return self.fit.excess(self.target, self.delta)

    def dual_value(self, y: Vector) -> float:
        """bᵀy − δ·π*(y). Divided by the price of y, it is a lower bound on the optimum."""
        return dot(self.target, y) - self.delta * self.fit.dual(y)

    def price(self, aty: Vector) -> float:
        return max(0.0, float(aty.max())) if self.nonnegative else self.variables.norm.dual(aty)

    def with_dual(self, best: Certificate, y: Vector, aty: Vector) -> Improved:
        return self.with_priced(best, y, aty, self.dual_value(y), self.price(aty))

    def with_priced(
        self, best: Certificate, y: Vector, aty: Vector, value: float, price: float
    ) -> Improved:
        bound = 0.0 if value <= 0 else value / price if price else math.inf
        if bound > best.lower_bound or bound == math.inf:
            best = replace(best, y=y, aty=aty, lower_bound=bound)
        return Improved(best, bound)

    def with_primal(self, best: Certificate, u: Vector, au: Vector) -> Improved:
        size = self.variables.norm(u)
        return Improved(self.with_multiple(best, u, au, 1.0, size), size)

    def with_multiple(
        self, best: Certificate, u: Vector, au: Vector, factor: float, size: float
    ) -> Certificate:
        """Improved by factor·u, or by the largest multiple of u that the bound allows. ‖u‖ = size."""
        if not size or (self.nonnegative and u.min() < 0):
            return best
        if (gain := self.fit(au) / size) > best.matrix_norm:
            best = replace(best, matrix_norm=gain)
        most = _INSIDE * best.lower_bound / size
        for t in [most] * (most < 1e3 * factor) + [factor] * (factor < most):
            if (residual := self.fit(t * au - self.target)) < best.residual:
                best = self._moved_to(best, t * u, objective=t * size, residual=residual)
        return best
