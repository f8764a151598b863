"""A domain with a distance-generating function ω."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist._samples import Thin
from mpdist.geometry.atoms import Atoms, Entries

#: How far rounding may take a point out of its domain.
SLACK = 1e-11


class Point(NamedTuple):
    """A point z of the domain, with what the prox mapping needs to know of it."""

    value: Vector
    #: ω′(z)
    gradient: Vector
    #: ω(z)
    omega: float


class Geometry(ABC):
    """By default, the unit ball of the norm that its atoms make."""

    #: ω is strongly convex in the Euclidean norm if this is 2, and in the atoms' norm if it is 1.
    order: float
    #: Ω, the largest distance from the centre.
    radius: float

    def __init__(self, size: int) -> None:
        self.size = size
        self.atoms: Atoms = Entries(size)

    @abstractmethod
    def point(self, value: Vector) -> Point:
        """The point at `value`, or the nearest one if that is outside or ω′ is infinite there."""

    @abstractmethod
    def prox(self, z: Point, field: Vector, step: float) -> Point:
        """The w that minimises step·(⟨field, w⟩ + penalty(w)) + V_z(w)."""

    def distance(self, z: Point, w: Point) -> float:
        """The Bregman distance V_z(w) = ω(w) − ω(z) − ⟨ω′(z), w − z⟩."""
        return max(0.0, w.omega - z.omega - float(z.gradient @ (w.value - z.value)))

    @cached_property
    def centre(self) -> Vector:
        return self.point(np.zeros(self.size)).value

    def penalty(self, value: Vector) -> float:
        return 0.0

    def norm(self, v: Vector) -> float:
        return norm(v, 2) if self.order == 2 else self.atoms.total(v)

    def dual_norm(self, g: Vector) -> float:
        return norm(g, 2) if self.order == 2 else self.atoms.largest(g)

    def support(self, g: Vector) -> float:
        """The largest ⟨g, z⟩ on the domain."""
        return self.atoms.largest(g)

    def contains(self, value: Vector) -> bool:
        return self.atoms.total(value) <= 1 + SLACK

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        """As `Atoms.sample`. `inside` says that v is a point of the domain."""
        return self.atoms.sample(v, k, uniform)
