"""A user's own function."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Step, Vector, dot, norm
from mpdist.errors import InputError
from mpdist.functions.base import Absorption, Function
from mpdist.functions.public.term import On, Term

#: A prox step so short that it only projects on the domain.
_PROJECTING = 1e-12


class CustomFunction(Function):
    def __init__(self, term: "Custom") -> None:
        self._term, self.weight = term, term.weight
        self.has_prox, self.has_conjugate = term.prox is not None, term.lmo is not None
        self.absorption = Absorption.NONE if self.has_prox else Absorption.ANY

    def _raw(self, z: Vector) -> float:
        if math.isnan(value := float(self._term.value(z.copy()))) or value == -math.inf:
            raise InputError(f"the value of a Custom term is {value}")
        return self.weight * value

    def value(self, z: Vector) -> float:
        if (value := self._raw(z)) == math.inf and self.has_prox:
            value = self._raw(self.prox(z, _PROJECTING))
        if value == math.inf:
            raise InputError(
                "value is infinite at a point from prox or lmo; let it allow for rounding"
            )
        return value

    def violation(self, z: Vector) -> float:
        outside = self.has_prox and self._raw(z) == math.inf
        return norm(z - self.prox(z, _PROJECTING), 2) if outside else 0.0

    def prox(self, v: Vector, step: Step) -> Vector:
        assert self._term.prox is not None
        found = self._term.prox(v.copy(), float(step) * self.weight)
        return _checks.real_vector("prox(v, step)", found, len(v), "entries")

    def linear_minimiser(self, g: Vector) -> Vector:
        assert self._term.lmo is not None
        return _checks.real_vector("lmo(g)", self._term.lmo(g / self.weight), len(g), "entries")

    def conjugate(self, y: Vector) -> float:
        return dot(y, z := self.linear_minimiser(-y)) - self.value(z)

    def fenchel_gap(self, z: Vector, y: Vector) -> float:
        """Without the conjugate, a long prox step from z along y stands in for its maximiser."""
        if self.has_conjugate:
            return super().fenchel_gap(z, y)
        step = 100 * (norm(z, 2) or 1.0) / (norm(y, 2) or 1.0)
        p = self.prox(np.asarray(z + step * y), step)
        return self.value(z) - self.value(p) - dot(y, z - p) + norm(z - p, 2) * norm(z, 2) / step

    def gap_in_units(self, z: Vector, y: Vector, sizes: Vector) -> float:
        """Any point shows a part of the gap. Here the entries of each decade take their own step."""
        if self.has_conjugate or not np.ptp(decades := np.round(np.log10(sizes / sizes.max()))):
            return self.fenchel_gap(z, y)
        reach, p = 100 * (norm(z * sizes, 2) or 1.0) / (norm(y / sizes, 2) or 1.0), z.copy()
        for decade in np.unique(decades):
            step, own = reach / (sizes.max() * 10**decade) ** 2, decades == decade
            p[own] = self.prox(z + step * y * own, step)[own]
        p = self.prox(p, _PROJECTING)
        return max(abs(self.fenchel_gap(z, y)), self.value(z) - self.value(p) - dot(y, z - p))


class Custom(Term):
    """weight·f(z) for z = B·x[on] + c, and a closed convex f of your own.

    Give `value`, and one of `prox` and `lmo`. They are only ever called on the driver.

    Args:
        value: Takes z to f(z), which may be infinite.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        prox: Takes (v, step) to the z that minimises step·f(z) + ½‖z − v‖₂². With it the run has no
            lower bound.
        lmo: Takes g to a z that minimises ⟨g, z⟩ + f(z). f must be infinite outside a bounded set,
            the method is `semi-mp`, and the term takes no B.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        A linear term, Σz.

        >>> from mpdist import Composite, solve, terms
        >>> linear = terms.Custom(np.sum, prox=lambda v, step: v - step)
        >>> solve(Composite([terms.Squared(c=[-3, -5]), linear]), eps=1e-9).x.round(3)
        array([2., 4.])
    """

    def __init__(
        self,
        value: Callable[[Vector], float],
        B: object = None,
        c: ArrayLike | None = None,
        *,
        prox: Callable[[Vector, float], ArrayLike] | None = None,
        lmo: Callable[[Vector], ArrayLike] | None = None,
        weight: float = 1.0,
        on: On = None,
    ) -> None:
        super().__init__(B, c, weight=weight, on=on)
        if not callable(value) or (prox is None) == (lmo is None) or not callable(prox or lmo):
            raise InputError(
                "Custom needs the function value, and one of the functions prox and lmo"
            )
        if lmo and B is not None:
            raise InputError(
                "a term that is given by its lmo takes no B; put B into the other terms"
            )
        self.value, self.prox, self.lmo = value, prox, lmo

    def _function(self, length: int) -> Function:
        return CustomFunction(self)
