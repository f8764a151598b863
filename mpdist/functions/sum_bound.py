"""A bound on a sum of terms: the model (C-Gen) of Drori, Sabach and Teboulle."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from mpdist import _checks
from mpdist._arrays import Step, Vector, dot, norm
from mpdist.errors import InputError
from mpdist.functions.base import Absorption, ConvexSet, Function
from mpdist.functions.custom import Custom
from mpdist.functions.derivatives import Derivative, diagonal, on_level_set, side_by_side
from mpdist.functions.public import kinds
from mpdist.functions.public.term import (
    Constraint,
    Extent,
    PlacedTerm,
    Term,
    extent,
    place,
    stacked,
)
from mpdist.matrix.meter import Meter


class SublevelSet(ConvexSet):
    """Σ fᵢ(zᵢ) ≤ bound, for stretches zᵢ that lie end to end, and functions whose infimum is 0."""

    def __init__(self, parts: Sequence[tuple[Function, slice]], bound: float) -> None:
        super().__init__(parts[-1][1].stop)
        self._parts, self._bound = parts, bound
        self.steps_by_entry = all(f.steps_by_entry for f, _ in parts)
        if not all(f.absorption for f, _ in parts):
            self.absorption = Absorption.NONE

    def _paired(self, v: Vector) -> list[tuple[Function, Vector]]:
        return [(f, v[stretch]) for f, stretch in self._parts]

    def _moved(self, v: Vector, multiplier: float, steps: Vector | None) -> Vector:
        return np.concatenate(
            [
                f.prox(v[own], multiplier if steps is None else multiplier * steps[own])
                for f, own in self._parts
            ]
        )

    def _total(self, z: Vector) -> float:
        return sum(f.value(part) for f, part in self._paired(z))

    def _multiplier(self, v: Vector, steps: Vector | None) -> float:
        def excess(multiplier: float) -> float:
            return self._total(self._moved(v, multiplier, steps) if multiplier else v) - self._bound

        if (start := excess(0.0)) <= 0:
            return 0.0
        low, high = 0.0, (dot(v, v if steps is None else v / steps) or 1.0) / (start + self._bound)
        while excess(high) > 0:
            low, high = high, 4 * high
        return float(scipy.optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-14, disp=False))

    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        """A search for the one multiplier."""
        return (
            self._moved(v, multiplier, steps) if (multiplier := self._multiplier(v, steps)) else v
        )

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        if not (multiplier := self._multiplier(v, None)):
            return diagonal(1.0)
        parts = [(f.prox_derivative(v[own], multiplier), own) for f, own in self._parts]
        return on_level_set(side_by_side(parts), v - self._moved(v, multiplier, None))

    def relative_violation(self, z: Vector, units: Vector) -> float:
        return self._total(z) / self._bound - 1

    def support(self, g: Vector) -> float:
        """The least λ·(bound + Σ f*(g/λ)), which is convex in λ. Any λ gives a safe value."""
        if not g.any():
            return 0.0
        parts = self._paired(g)

        def value(multiplier: float) -> float:
            return multiplier * (self._bound + sum(f.conjugate(p / multiplier) for f, p in parts))

        least = max(f.dual_scale(part) for f, part in parts)
        low = least or 1e-3 * norm(g, 2) / math.sqrt(self._bound * max(f.weight for f, _ in parts))
        if (first := value(low)) <= value(low * (1 + 1e-8)):
            return first
        high = 4 * low
        while value(high) < value(high / 4):
            high *= 4
        bounds, options = (max(low, high / 16), high), {"xatol": 0.0}
        return float(scipy.optimize.minimize_scalar(value, bounds=bounds, options=options).fun)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        # Rounding must not take a part out of the cone of its function's dual domain.
        parts = self._paired(super().dual_prox(v, step))
        return np.concatenate([f.into_cone(y) for f, y in parts])

    def dual_scale(self, y: Vector) -> float:
        outside = any(f.dual_scale(part) == math.inf for f, part in self._paired(y))
        return math.inf if outside else 0.0


class SumBound(Constraint):
    """The constraint that a sum of losses and penalties is at most a bound.

    Args:
        terms: The losses and penalties. Constraints and `Custom` terms cannot be among them.
        bound: The most that their sum may be, above 0.

    Examples:
        The nearest point whose total variation is at most 1.

        >>> from mpdist import Composite, solve, terms
        >>> b, smooth = np.array([1.0, 5.0]), terms.SumBound([terms.TotalVariation(2)], 1)
        >>> solve(Composite([terms.Squared(c=-b), smooth]), eps=1e-9).x.round(3)
        array([2.5, 3.5])
    """

    def __init__(self, terms: Sequence[Term], bound: float) -> None:
        super().__init__()
        self.terms = kinds.as_terms("terms", terms)
        self.bound = _checks.number("bound", bound, positive=True)
        if bad := [term for term in self.terms if isinstance(term, Constraint | Custom)]:
            raise InputError(f"SumBound takes the built-in losses and penalties, not {bad[0]!r}")

    def _extent(self) -> Extent:
        return extent(self.terms)

    def _placed(self, size: int, meter: Meter) -> PlacedTerm:
        parts = [place(term, size, meter) for term in self.terms]
        whole, offset, rows = stacked(parts, size)
        functions = [(part.function, own) for part, own in zip(parts, rows, strict=True)]
        function = SublevelSet(functions, self.bound)
        if len(parts) == 1:
            return parts[0]._replace(function=function, is_loss=False)
        return PlacedTerm(function, whole, offset, slice(0, size))
