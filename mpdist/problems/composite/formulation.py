"""The least sum of terms: its bounds, and its verdict."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.duality import Duality
from mpdist.problems.composite.stack import TermStack
from mpdist.problems.formulation import Formulation, Verdict
from mpdist.result import Status

if TYPE_CHECKING:
    from mpdist.problems.composite.completion import Completion

#: A lower bound of so many times the problem's scale shows that the constraints cannot be met.
_HOPELESS = 1e12


@dataclass(frozen=True, eq=False, kw_only=True)
class SumOfTerms(Formulation):
    operator: TermStack
    #: None if these terms give no lower bound.
    duality: Duality | None
    #: The shape in which x is returned.
    shape: tuple[int, ...]
    #: Where to start, if not at 0.
    guess: Vector | None = None
    #: Whether the last term is an equation that alone ties blocks of x together.
    semi_separable: bool = False

    def as_sum(self) -> Self:
        return self

    def as_completion(self) -> "Completion | None":
        return None

    @property
    def without_prox(self) -> str | None:
        """Why not every term's prox mapping can be taken, if it cannot."""
        if all(term.function.has_prox for term in self.operator.terms):
            return None
        return "it needs the prox mapping of every term"

    @property
    def has_bound(self) -> bool:
        return self.duality is not None

    def first_point(self, warm: Certificate | None) -> Vector:
        if warm:
            return warm.x.ravel()
        return np.zeros(self.operator.shape[1]) if self.guess is None else self.guess

    @cached_property
    def _at_zero(self) -> tuple[float, float]:
        """The objective and the violation. Only its LMO can tell where a user's term is finite."""
        pairs = [(t.function, t.offset) for t in self.operator.terms if t.function.has_prox]
        value = sum(f.value(z) for f, z in pairs)
        return value, max((f.violation(z) for f, z in pairs), default=0.0)

    @property
    def scale(self) -> float:
        value, violation = self._at_zero
        return abs(value) or violation or 1.0

    def origin(self) -> Certificate:
        x, y = np.zeros(self.shape), np.zeros(self.operator.shape[0])
        nothing = Certificate(x=x, y=y, objective=math.inf, residual=math.inf)
        if not all(term.function.has_prox for term in self.operator.terms):
            return nothing
        objective, residual = self._at_zero
        if not self.has_bound:
            return replace(nothing, objective=objective, residual=residual, surcharge=math.inf)
        surcharge = math.inf if residual else 0.0
        return replace(
            nothing, objective=objective, residual=residual, lower_bound=0.0, surcharge=surcharge
        )

    def gap(self, best: Certificate) -> float:
        """With no bound, `surcharge` is the whole estimate of the gap."""
        gap = best.objective - best.lower_bound if self.has_bound else 0.0
        return max(gap + best.surcharge, best.residual)

    def assessed(
        self, best: Certificate, x: Vector, z: Vector, y: Vector, g: Vector
    ) -> tuple[Certificate, float]:
        """`best` improved, and this point's own gap, given the terms' arguments z and g = Σ Bᵢᵀyᵢ."""
        arguments, duals = self.operator.paired(z), [y[rows] for rows in self.operator.rows]
        violations = [f.violation(own) for f, own in arguments]
        # What the objective may have gained by the violations, at twice their estimated price.
        gained = 2 * sum(
            far * norm(own, 2) for far, own in zip(violations, duals, strict=True) if far
        )
        own = Certificate(
            x=x.reshape(self.shape),
            y=y,
            objective=sum(f.value(own) for f, own in arguments),
            residual=max(violations),
            surcharge=gained,
        )
        if self.duality:
            feasible, bound = self.duality.bound(y, g)
            if bound > best.lower_bound:
                best = replace(best, y=feasible, lower_bound=bound)
            gap = self.gap(replace(own, lower_bound=bound))
            own = replace(own, y=best.y, lower_bound=best.lower_bound)
        else:
            pairs = zip(arguments, duals, strict=True)
            slack = sum(abs(f.fenchel_gap(at, dual)) for (f, at), dual in pairs)
            own = replace(own, surcharge=gained + slack + norm(g, 2) * (norm(x, 2) or norm(z, 2)))
            gap = self.gap(own)
        return min(own, best, key=lambda c: (self.gap(c), c.objective + c.surcharge)), gap

    def verdict(self, best: Certificate, eps: float) -> Verdict | None:
        # Constraints that are far from 0 make for a large optimum, whatever the objective is there.
        violation = self._at_zero[1]
        hopeless = _HOPELESS * max(self.scale, violation, violation * violation)
        if best.residual > eps and best.lower_bound > hopeless:
            message = f"y proves that any feasible x costs over {best.lower_bound:.3g}"
            return Verdict(Status.INFEASIBLE, message)
        if not self.gap(best) <= eps:
            return None
        met = f"; the constraints are met to {best.residual:.3g}" * (best.residual > 0)
        if self.has_bound:
            gap = max(0.0, best.objective - best.lower_bound)
            message = (
                f"the objective {best.objective:.8g} is at most {gap:.3g} above the least{met}"
            )
            return Verdict(Status.SOLVED, message)
        return Verdict(
            Status.SOLVED,
            "these terms give no lower bound, so the KKT test stopped the run: the Fenchel gaps and "
            f"|x| times |gradient| sum to {best.surcharge:.3g}, within eps = {eps:.3g}{met}",
        )
