"""The least sum of terms: its bounds, and its verdict."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist._arrays import Vector, dot, norm
from mpdist.errors import ClusterLostError
from mpdist.matrix.maps import Differences
from mpdist.matrix.meter import unlimited
from mpdist.problems import accuracy as accuracies
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.candidate import Candidate
from mpdist.problems.composite.duality import Bound, Duality
from mpdist.problems.composite.feasibility import Feasibility
from mpdist.problems.composite.squaring import Squaring
from mpdist.problems.composite.stack import TermStack
from mpdist.problems.formulation import Formulation, Reduced, Verdict
from mpdist.result import Status

#: A lower bound of so many times the problem's scale shows that the constraints cannot be met.
_HOPELESS = 1e12
#: The share of its own size to which a constraint must hold, and that which only rounding leaves.
_MET, _EXACT = accuracies.DEFAULT, 1e-9
#: The share of the objective by which rounding may lift the bound above it.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class SumOfTerms(Formulation):
    operator: TermStack
    #: The shape in which x is returned.
    shape: tuple[int, ...]
    #: Where to start, if not at 0.
    guess: Vector | None = None
    #: Whether the last term is an equation that alone ties blocks of x together.
    semi_separable: bool = False
    #: The user's terms, if some tall ones have been made square.
    squaring: Squaring | None = None

    @property
    def without_prox(self) -> str | None:
        """Why not every term's prox mapping can be taken, if it cannot."""
        if all(term.function.has_prox for term in self.operator.terms):
            return None
        return "it needs the prox mapping of every term"

    def prepared(self, reduced: Reduced | None) -> "SumOfTerms":
        problem = self
        if squaring := Squaring.of(self.operator, reduced):
            problem = replace(self, operator=squaring.stack, squaring=squaring)
        # These may read the matrices, and a resumed run must not count that twice.
        _ = problem.duality, problem.feasibility, problem.first_point(None)
        _ = problem.has_bound or problem.operator.column_sizes
        return problem

    @property
    def reduced(self) -> Reduced:
        return self.squaring.indices if self.squaring else ()

    @cached_property
    def duality(self) -> Duality:
        return Duality(self.operator)

    @cached_property
    def feasibility(self) -> Feasibility:
        return Feasibility(self.operator)

    @property
    def has_bound(self) -> bool:
        return all(term.function.has_conjugate for term in self.operator.terms)

    def first_point(self, warm: Certificate | None) -> Vector:
        return warm.x.ravel() if warm else self._guess[0]

    @property
    def _first_arguments(self) -> Vector:
        return self._guess[1]

    @cached_property
    def _guess(self) -> tuple[Vector, Vector]:
        """A first x, and its arguments. It has the constants that total variation does not see."""
        stack = self.operator
        x = np.zeros(stack.shape[1]) if self.guess is None else self.guess
        smoothers = [t for t in stack.terms if isinstance(t.map, Differences)]
        if not smoothers:
            return x, stack.offset
        shifts = np.zeros((len(smoothers), len(x)))
        for shift, term in zip(shifts, smoothers, strict=True):
            shift[term.on] = 1
        images = stack.images(np.vstack([x, shifts]))
        amounts = np.linalg.lstsq(images[1:].T, -(z := images[0] + stack.offset))[0]
        moved = z + amounts @ images[1:]
        # Where other terms see the constants too, only an offset that dwarfs the rest is worth it.
        if self.duality.is_smoothed or norm(moved, 2) < 0.1 * norm(z, 2):
            return x + amounts @ shifts, moved
        return x, stack.offset

    def _figures_at_zero(self, stack: TermStack) -> tuple[float, float]:
        """The objective and the residual. Only its LMO can tell where a user's term is finite."""
        pairs = [(t.function, t.offset) for t in stack.terms if t.function.has_prox]
        value = sum(f.value(z) for f, z in pairs)
        return value, max((f.violation(z) for f, z in pairs), default=0.0)

    @cached_property
    def _at_zero(self) -> tuple[float, float]:
        return self._figures_at_zero(self.squaring.tall if self.squaring else self.operator)

    @property
    def scale(self) -> float:
        value, violation = self._at_zero
        return abs(value) or violation or 1.0

    @cached_property
    def _nil(self) -> float:
        """An objective below this is as good as 0."""
        total = 0.0
        for f, z in self.operator.paired(self._first_arguments):
            if f.smoothness and not f.value(0 * z):
                total += f.value(math.sqrt(accuracies.NIL_OF_SQUARES) * z)
            elif f.has_prox:
                total += accuracies.NIL * abs(f.value(z))
        return total or accuracies.NIL * self.scale

    def eps_for(self, best: Certificate, accuracy: Accuracy) -> float:
        eps = accuracy.within(best.objective, self._nil)
        # A residual that is rounding error in its own units is not held to the objective's.
        exact = accuracy.relative and best.violation <= _EXACT and eps < best.residual < math.inf
        return best.residual if exact and self.gap(best) <= eps else eps

    def origin(self) -> Certificate:
        stack = self.operator
        x, y = np.zeros(self.shape), np.zeros(stack.shape[0])
        nothing = Certificate(x=x, y=y, objective=math.inf, residual=math.inf)
        if not all(term.function.has_prox for term in stack.terms):
            return nothing
        objective, residual = self._at_zero
        proved = self.has_bound and not residual
        return replace(
            nothing,
            objective=objective,
            residual=residual,
            lower_bound=0.0 if self.has_bound else -math.inf,
            surcharge=0.0 if proved else math.inf,
        )

    def warm(self, x: Any, y: ArrayLike) -> Certificate:
        if self.squaring is None:
            return super().warm(x, y)
        start = replace(self, operator=self.squaring.tall, squaring=None).warm(x, y)
        return replace(start, y=self.squaring.guessed(start.x.ravel(), start.y))

    def gap(self, best: Certificate) -> float:
        """With no bound, `surcharge` is the whole estimate of the gap."""
        return (abs(best.objective - best.lower_bound) if self.has_bound else 0.0) + best.surcharge

    def _violation(self, best: Certificate) -> float:
        return best.violation if best.residual else 0.0

    def _distance(self, best: Certificate) -> float:
        """How far it is from being solved, in the units of the objective."""
        violation = self._violation(best)
        return max(self.gap(best), violation and violation * max(abs(best.objective), self._nil))

    def assessed(
        self, best: Certificate, at: Candidate, accuracy: Accuracy, effort: int = 0
    ) -> tuple[Certificate, float]:
        """`best` improved, and how far this point alone is from being solved.

        Where x is free, or may be infeasible, a proof may take `effort` products.
        """
        own = self._primal(at)
        if not self.has_bound:
            own = replace(own, surcharge=own.surcharge + self._estimated_gap(at))
            return self._better(own, best, accuracy), self._distance(own)
        if (
            effort
            and self._violation(own) > _EXACT
            and (ray := self.feasibility.refutation(at.y, effort))
        ):
            factor = 10 * self._hopeless / ray.value
            return replace(best, y=factor * ray.y, lower_bound=factor * ray.value), math.inf
        estimate = math.inf if self.duality.is_complete else self._estimated_gap(at)
        near = self.duality.is_complete or estimate <= 10 * self.eps_for(own, accuracy)
        found = self.duality.bound(at.y, at.g, effort if near or self.operator.is_held else 0)
        alone = _with(own, found)
        distance = min(
            self._distance(alone),
            estimate + self._distance(replace(own, lower_bound=own.objective)),
        )
        higher = max(found, Bound(best.y, best.lower_bound), key=lambda bound: bound.value)
        pairs = [_with(own, higher), _with(best, higher), alone, _with(best, found)]
        if solved := [
            pair for pair in pairs if self._is_solved(pair, self.eps_for(pair, accuracy))
        ]:
            return min(solved, key=self._distance), distance
        return self._better(pairs[0], pairs[1], accuracy), distance

    def _better(self, one: Certificate, other: Certificate, accuracy: Accuracy) -> Certificate:
        def rank(c: Certificate) -> tuple[bool, float, float]:
            solved = self._is_solved(c, self.eps_for(c, accuracy))
            return not solved, self._distance(c), c.objective + c.surcharge

        return min(one, other, key=rank)

    def _primal(self, at: Candidate) -> Certificate:
        objective, residual, gained = 0.0, 0.0, 0.0
        for (f, z), rows in zip(self.operator.paired(at.z), self.operator.rows, strict=True):
            objective += f.value(z)
            if distance := f.violation(z):
                residual, y = max(residual, distance), at.y[rows]
                outside = f.is_constraint and f.is_entrywise
                gained += dot(abs(z - f.prox(z, 1.0)), abs(y)) if outside else distance * norm(y, 2)
        return Certificate(
            x=at.x.reshape(self.shape),
            y=at.y,
            objective=objective,
            residual=residual,
            violation=self.feasibility.violation(at.x, at.z) if residual else 0.0,
            # What the objective may have gained by the violations, at twice their estimated price.
            surcharge=2 * gained,
        )

    def _estimated_gap(self, at: Candidate) -> float:
        """From the optimality conditions, with the columns scaled to equal norms."""
        stack, slack = self.operator, 0.0
        sizes = at.sizes * np.ones(len(at.x)) if self.has_bound else stack.column_sizes
        for term, rows in zip(stack.terms, stack.rows, strict=True):
            units = sizes[term.on] if term.direct else np.ones(1)
            slack += abs(term.function.gap_in_units(at.z[rows], at.y[rows], units))
        return slack + norm(at.g / sizes, 2) * (norm(at.x * sizes, 2) or norm(at.z, 2))

    @cached_property
    def _hopeless(self) -> float:
        """Far above the objective at an x large enough to meet the constraints. It takes a product."""
        stack = self.operator
        x = self.feasibility.reach * np.random.default_rng(0).standard_normal(stack.shape[1])
        pairs = stack.paired(stack.apply(x) + stack.offset)
        return _HOPELESS * max(self.scale, sum(abs(f.value(z)) for f, z in pairs if f.has_prox))

    def _is_solved(self, best: Certificate, eps: float) -> bool:
        met = self._violation(best) <= _MET and best.residual <= eps
        return met and self.gap(best) <= eps and best.lower_bound <= best.objective

    def verdict(self, best: Certificate, eps: float) -> Verdict | None:
        excess = best.lower_bound - 2 * abs(best.objective)
        if best.residual and excess > _HOPELESS * self.scale and excess > self._hopeless:
            message = f"y proves that any feasible x costs over {best.lower_bound:.3g}"
            return Verdict(Status.INFEASIBLE, message)
        if not self._is_solved(best, eps):
            return None
        met = f"; the constraints are met to {best.residual:.3g}" * (best.residual > 0)
        if self.has_bound:
            gap = best.objective - best.lower_bound
            message = (
                f"the objective {best.objective:.8g} is at most {gap:.3g} above the least{met}"
            )
            return Verdict(Status.SOLVED, message)
        return Verdict(
            Status.SOLVED,
            "nothing was proved, since a term given by its prox mapping has no lower bound. The KKT "
            f"test puts the gap at about {best.surcharge:.3g}, within eps = {eps:.3g}{met}",
        )

    def shortfall(self, best: Certificate, eps: float) -> str:
        missed = f", and the constraints are missed by {best.residual:.6g}" * (best.residual > 0)
        return super().shortfall(best, eps) + missed

    def presented(self, best: Certificate, status: Status) -> Certificate:
        if self.squaring is None:
            return best
        if status != Status.INTERRUPTED:
            self.operator.meter.permit = unlimited
            with suppress(ClusterLostError):
                return replace(best, y=self.squaring.expanded(best.y))
        y = np.zeros(self.squaring.tall.shape[0])
        return replace(best, y=y, lower_bound=min(best.lower_bound, 0.0))


def _with(primal: Certificate, bound: Bound) -> Certificate:
    rounded = 0 < bound.value - primal.objective <= _ROUNDING * abs(primal.objective)
    return replace(primal, y=bound.y, lower_bound=primal.objective if rounded else bound.value)
