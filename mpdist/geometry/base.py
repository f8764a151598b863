"""A domain with a distance-generating function ω."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from mpdist._arrays import Vector


class Point(NamedTuple):
    """A point z of the domain, with what the prox mapping needs to know of it."""

    value: Vector
    #: ω′(z)
    gradient: Vector
    #: ω(z)
    omega: float


class Geometry(ABC):
    """A unit ball with an ω whose minimiser, the centre, is 0."""

    #: ω is strongly convex in the ℓ-`order` norm.
    order: float
    #: Ω, the largest distance from the centre.
    radius: float

    def __init__(self, size: int) -> None:
        self.size = size

    @abstractmethod
    def point(self, value: Vector) -> Point:
        """The point at `value`, or the nearest one if that is outside or ω′ is infinite there."""

    @abstractmethod
    def prox(self, z: Point, field: Vector, step: float) -> Point:
        """The w that minimises step·⟨field, w⟩ + V_z(w)."""

    def distance(self, z: Point, w: Point) -> float:
        """The Bregman distance V_z(w) = ω(w) − ω(z) − ⟨ω′(z), w − z⟩."""
        return max(0.0, w.omega - z.omega - float(z.gradient @ (w.value - z.value)))
