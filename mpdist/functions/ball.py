"""The ball of a norm."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Step, Vector
from mpdist._samples import Thin
from mpdist.errors import InputError
from mpdist.functions.atomic import AtomicNorm
from mpdist.functions.base import SLACK, ConvexSet, Function, Norm
from mpdist.functions.derivatives import Derivative, diagonal
from mpdist.functions.l1 import L1Norm
from mpdist.functions.l2 import L2Norm
from mpdist.functions.max_norm import MaxNorm
from mpdist.functions.public.term import Constraint, On
from mpdist.geometry.base import Geometry
from mpdist.geometry.entropy import EntropyL1Ball
from mpdist.geometry.euclidean import Euclidean
from mpdist.geometry.power import PowerL1Ball
from mpdist.geometry.spectral import Spectral


class NormBall(ConvexSet):
    def __init__(self, norm: Norm, radius: float = 1.0) -> None:
        super().__init__(norm.size)
        self._norm, self._radius = norm, radius
        self.low_rank, self.is_equation = norm.low_rank, not radius
        self.steps_by_entry, self.is_radial = norm.steps_by_entry, norm.order == 2 or not radius
        self.is_entrywise = norm.order == math.inf or not radius

    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        return self._norm.project(v, self._radius, steps) if self._radius else 0 * v

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return self._norm.project_derivative(v, self._radius) if self._radius else diagonal(0.0)

    def support(self, g: Vector) -> float:
        return self._radius * self._norm.dual(g)

    def relative_violation(self, z: Vector, units: Vector) -> float:
        if not self._radius:
            return super().relative_violation(z, units)
        # Rounding decides whether a radius that is smaller than this is met.
        return (self._norm(z) - self._radius) / max(self._radius, 1e-8 * self._norm(units))

    def contains(self, v: Vector) -> bool:
        return self._norm(v) <= self._radius * (1 + SLACK)

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        return self._norm.sample(v, k, uniform)

    def composes_after(self, first: Function) -> bool:
        return self._norm.order == 2 and first.norm is not None


class UnitBall(NormBall):
    """Of an atomic norm, which has the geometries of the ℓ1 ball on its sizes."""

    def __init__(self, atoms: AtomicNorm) -> None:
        # With a single atom it is an ℓ2 ball, which is best left Euclidean.
        self._atoms = L2Norm(atoms.size) if atoms.count == 1 and atoms.order != 1 else atoms
        super().__init__(self._atoms)

    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        if self._atoms.order == 2 and steps is None:
            return v / max(1.0, self._atoms(v))
        return super().project(v, steps)

    def geometry(self, setup: str) -> Geometry:
        atoms = self._atoms
        if atoms.order is None:
            return Spectral(self, atoms, UnitBall(L1Norm(atoms.count)).geometry(setup))
        if setup == "euclidean" or atoms.order == 2:
            return Euclidean(self)
        return EntropyL1Ball(self) if setup == "entropy" else PowerL1Ball(self)


class NonnegativeBall(ConvexSet):
    """The part of the unit ℓ1 ball that has no negative entry."""

    steps_by_entry = True

    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        return L1Norm(self.size).project(np.maximum(v, 0), 1.0, steps)

    def support(self, g: Vector) -> float:
        return max(0.0, float(g.max()))


class Ball(Constraint):
    """The constraint ‖z‖_p ≤ radius, for z = B·x[on] + c.

    Args:
        radius: At least 0. A radius of 0 asks for the equation z = 0.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        p: 1, 2 or inf.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([6.0, 8.0])
        >>> solve(Composite([terms.Squared(c=-b), terms.Ball(5)]), eps=1e-9).x.round(3)
        array([3., 4.])
    """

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

    def _function(self, length: int) -> Function:
        atoms = L2Norm(length) if self.p == 2 else L1Norm(length)
        return NormBall(MaxNorm(atoms) if self.p == math.inf else atoms, self.radius)
