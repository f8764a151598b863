"""Constraints: terms that are 0 on a set, and infinite off it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Vector, conjugate, dot, norm
from mpdist.errors import InputError
from mpdist.geometry.euclidean import project
from mpdist.geometry.simplex import EuclideanProbabilities
from mpdist.matrix.linear_map import Meter
from mpdist.problems.composite import term as terms_
from mpdist.problems.composite.term import On, Piece, Term, Uptake


class _Constraint(Term):
    _constraint, _uptake = True, Uptake.ANY

    def __init__(self, B: object = None, c: ArrayLike | None = None, *, on: On = None) -> None:
        super().__init__(B, c, on=on)

    def _value(self, z: Vector) -> float:
        return 0.0

    def _violation(self, z: Vector) -> float:
        return norm(z - self._prox(z, 1.0), 2)


class Box(_Constraint):
    """lower ≤ z ≤ upper. Each is a number or a vector, and may be infinite."""

    def __init__(
        self,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        B: object = None,
        c: ArrayLike | None = None,
        *,
        on: On = None,
    ) -> None:
        super().__init__(B, c, on=on)
        try:
            pair: Array = np.array(np.broadcast_arrays(lower, upper), dtype=float)
        except (TypeError, ValueError):
            pair = np.full(2, np.nan)
        self.lower, self.upper = np.array(pair[0]), np.array(pair[1])
        if pair.ndim > 2 or not np.all(
            (pair[0] <= pair[1]) & (pair[0] < np.inf) & (pair[1] > -np.inf)
        ):
            raise InputError(
                "lower and upper must be numbers, or vectors of one length, with lower <= upper"
            )
        self._length = pair.shape[1] if pair.ndim == 2 else None
        self._open, self._finite = np.isinf(pair), np.where(np.isinf(pair), 0, pair)
        self._uptake = Uptake.NONE if self._open.any() else Uptake.ANY

    def _prox(self, v: Vector, step: float) -> Vector:
        return np.asarray(np.clip(v, self.lower, self.upper))

    def _dual_prox(self, v: Vector, step: float) -> Vector:
        below = np.minimum(v - step * self._finite[0], 0)
        above = np.maximum(v - step * self._finite[1], 0)
        return np.asarray(below * ~self._open[0] + above * ~self._open[1])

    def _gauge(self, y: Vector) -> float:
        return math.inf if ((self._open[0] & (y < 0)) | (self._open[1] & (y > 0))).any() else 0.0

    def _conjugate(self, y: Vector) -> float:
        return float(np.where(y < 0, self._finite[0] * y, self._finite[1] * y).sum())


class Ball(_Constraint):
    """‖z‖_p ≤ radius, for p = 1, 2 or inf. A radius of 0 asks for Bx + c = 0."""

    def __init__(
        self,
        radius: float = 1.0,
        B: object = None,
        c: ArrayLike | None = None,
        *,
        p: float | str = 2,
        on: On = None,
    ) -> None:
        super().__init__(B, c, on=on)
        self.radius = _checks.number("radius", radius)
        if str(p) not in ("1", "1.0", "2", "2.0", "inf"):
            raise InputError(f"p must be 1, 2 or inf, not {p!r}")
        self.p = float(p)

    def _prox(self, v: Vector, step: float) -> Vector:
        if (size := norm(v, self.p)) <= self.radius:
            return v
        if self.p == 2 or not self.radius:
            return v * (self.radius / size)
        return (
            self.radius * project(v / self.radius)
            if self.p == 1
            else np.clip(v, -self.radius, self.radius)
        )

    def _conjugate(self, y: Vector) -> float:
        return self.radius * norm(y, conjugate(self.p))


class Simplex(_Constraint):
    """z ≥ 0 and Σz = 1."""

    def _prox(self, v: Vector, step: float) -> Vector:
        return EuclideanProbabilities(len(v)).point(v).value

    def _conjugate(self, y: Vector) -> float:
        return float(y.max())


class SumBound(_Constraint):
    """The sum of these losses and penalties is at most `bound`.

    The model (C-Gen) of Drori, Sabach and Teboulle. Projecting on it is a search for one multiplier.
    """

    def __init__(self, terms: Sequence[Term], bound: float) -> None:
        super().__init__()
        self.terms = terms_.checked("terms", terms)
        self.bound = _checks.number("bound", bound, positive=True)
        if bad := [
            term
            for term in self.terms
            if term._constraint or not term._conjugable or hasattr(term, "lmo")
        ]:
            raise InputError(f"SumBound takes the built-in losses and penalties, not {bad[0]!r}")
        self._places: list[slice] = []

    def _arguments(self) -> dict[str, Any]:
        return {"terms": self.terms, "bound": self.bound}

    def _size(self) -> int | None:
        return next(filter(None, (term._size() for term in self.terms)), None)

    def _reach(self) -> int:
        return max(term._reach() for term in self.terms)

    def _placed(self, size: int, meter: Meter) -> Piece:
        pieces = [term._placed(size, meter) for term in self.terms]
        placed = SumBound(self.terms, self.bound)
        whole, offset, placed._places = terms_.stacked(pieces, size)
        if len(pieces) == 1:
            placed._uptake = Uptake.ANY if pieces[0].term._uptake else Uptake.NONE
            return pieces[0]._replace(term=placed)
        return Piece(placed, whole, offset, slice(0, size))

    def _parts(self, v: Vector) -> list[tuple[Term, Vector]]:
        return [(term, v[place]) for term, place in zip(self.terms, self._places, strict=True)]

    def _prox(self, v: Vector, step: float) -> Vector:
        def moved(multiplier: float) -> Vector:
            return np.concatenate([term._prox(part, multiplier) for term, part in self._parts(v)])

        def excess(multiplier: float) -> float:
            return (
                sum(term._value(part) for term, part in self._parts(moved(multiplier))) - self.bound
            )

        if (start := excess(0.0)) <= 0:
            return v
        low, high = 0.0, (dot(v, v) or 1.0) / (start + self.bound)
        while excess(high) > 0:
            low, high = high, 4 * high
        return moved(scipy.optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-14, disp=False))

    def _dual_prox(self, v: Vector, step: float) -> Vector:
        # Rounding must not take a part out of the cone of its term's dual domain.
        parts = self._parts(super()._dual_prox(v, step))
        return np.concatenate([y if t._gauge(y) < math.inf else _into_cone(t, y) for t, y in parts])

    def _gauge(self, y: Vector) -> float:
        return (
            math.inf if any(term._gauge(part) == math.inf for term, part in self._parts(y)) else 0.0
        )

    def _conjugate(self, y: Vector) -> float:
        """The least λ·(bound + Σ f*(y/λ)). Any λ that is large enough gives a safe value."""
        if not y.any():
            return 0.0
        least = max(term._gauge(part) for term, part in self._parts(y))

        def value(multiplier: float) -> float:
            return multiplier * (
                self.bound + sum(t._conjugate(p / multiplier) for t, p in self._parts(y))
            )

        # The conjugates are 0, linear or quadratic, so this is λ·bound + constant + curved/λ.
        curved = (
            sum(term._conjugate(part) + term._conjugate(-part) for term, part in self._parts(y)) / 2
        )
        return value(max(least, math.sqrt(curved / self.bound)))


def _into_cone(term: Term, y: Vector) -> Vector:
    size = norm(y, math.inf) / term.weight
    return size * term._dual_prox(y / size, 0.0)
