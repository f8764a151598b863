"""A user's own term."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, dot, norm
from mpdist.errors import InputError
from mpdist.problems.composite.term import Term, Uptake


class Custom(Term):
    """A closed convex f of your own. It is only ever called on the driver.

    Args:
        value: Takes z to f(z), which may be infinite.
        prox: Takes (v, step) to the z that minimises step·f(z) + ½‖z − v‖₂². With it the run has no
            lower bound.
        lmo: Instead, takes g to a z that minimises ⟨g, z⟩ + f(z). f must be infinite outside a bounded
            set, the method is `semi-mp`, and the term takes no B.
    """

    def __init__(
        self,
        value: Callable[[Vector], float],
        B: object = None,
        c: ArrayLike | None = None,
        *,
        prox: Callable[[Vector, float], ArrayLike] | None = None,
        lmo: Callable[[Vector], ArrayLike] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(B, c, **options)
        if not callable(value) or (prox is None) == (lmo is None) or not callable(prox or lmo):
            raise InputError(
                "Custom needs the function value, and one of the functions prox and lmo"
            )
        if lmo and B is not None:
            raise InputError(
                "a term that is given by its lmo takes no B; put B into the other terms"
            )
        self.value, self.prox, self.lmo = value, prox, lmo
        self._by_oracle = self._conjugable = lmo is not None
        self._uptake = Uptake.ANY if self._by_oracle else Uptake.NONE

    def _raw(self, z: Vector) -> float:
        if math.isnan(value := float(self.value(z.copy()))) or value == -math.inf:
            raise InputError(f"the value of a Custom term is {value}")
        return self.weight * value

    def _value(self, z: Vector) -> float:
        if (value := self._raw(z)) == math.inf and self.prox:
            value = self._raw(self._prox(z, 1e-12))
        if value == math.inf:
            raise InputError(
                "value is infinite at a point from prox or lmo; let it allow for rounding"
            )
        return value

    def _violation(self, z: Vector) -> float:
        return norm(z - self._prox(z, 1e-12), 2) if self.prox and self._raw(z) == math.inf else 0.0

    def _prox(self, v: Vector, step: float) -> Vector:
        assert self.prox is not None
        return _checks.real_vector(
            "prox(v, step)", self.prox(v.copy(), step * self.weight), len(v), "entries"
        )

    def _vertex(self, g: Vector) -> Vector:
        assert self.lmo is not None
        return _checks.real_vector("lmo(g)", self.lmo(g / self.weight), len(g), "entries")

    def _conjugate(self, y: Vector) -> float:
        return dot(y, z := self._vertex(-y)) - self._value(z)

    def _fenchel_gap(self, z: Vector, y: Vector) -> float:
        """Without the conjugate, a long prox step from z along y stands in for its maximiser."""
        if self.prox is None:
            return super()._fenchel_gap(z, y)
        step = 100 * (norm(z, 2) or 1.0) / (norm(y, 2) or 1.0)
        p = self._prox(np.asarray(z + step * y), step)
        return self._value(z) - self._value(p) - dot(y, z - p) + norm(z - p, 2) * norm(z, 2) / step
