"""A distance-generating function ω, and what it needs of the set or the norm that it goes with."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from mpdist._arrays import Step, Vector, conjugate, norm
from mpdist._samples import Thin
from mpdist.geometry.sampling import sample_entries

SETUPS = "euclidean", "entropy", "power"

#: The sizes of a vector's atoms, and the function that gives it other sizes.
Decomposed: TypeAlias = tuple[Vector, Callable[[Vector], Vector]]


class SetLike(Protocol):
    """See `functions.base.ConvexSet`."""

    size: int
    low_rank: bool
    steps_by_entry: bool

    def project(self, v: Vector, steps: Vector | None = None) -> Vector: ...

    def support(self, g: Vector) -> float: ...

    def contains(self, v: Vector) -> bool: ...

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin: ...


class NormLike(Protocol):
    """See `functions.atomic.AtomicNorm`."""

    size: int
    steps_by_entry: bool

    @property
    def low_rank(self) -> bool: ...

    def __call__(self, v: Vector) -> float: ...

    def dual(self, y: Vector) -> float: ...

    def decompose(self, v: Vector) -> Decomposed: ...

    def shrink(self, v: Vector, level: Step) -> Vector: ...

    def sample(self, v: Vector, k: int, uniform: float) -> Thin: ...

    def power(self) -> tuple[float, float]: ...


class Point(NamedTuple):
    """A point z of the domain, with what the prox mapping needs to know of it."""

    value: Vector
    #: ω′(z)
    gradient: Vector
    #: ω(z)
    omega: float


class Geometry(ABC):
    """By default its domain is the whole space."""

    #: ω is strongly convex in the Euclidean norm if this is 2, and in a norm like ℓ1 if it is 1.
    order: float
    #: Ω, the largest distance from the centre.
    radius: float
    #: Whether its samples are matrices of low rank, and not a few entries.
    low_rank = False

    def __init__(self, size: int) -> None:
        self.size = size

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

    def weighted(self, sizes: Vector) -> "Geometry | None":
        """The same domain and penalty with ω = ½‖sizes·z‖₂², if it has a prox mapping for that."""
        return None

    def penalty(self, value: Vector) -> float:
        return 0.0

    def norm(self, v: Vector) -> float:
        return norm(v, self.order)

    def dual_norm(self, g: Vector) -> float:
        return norm(g, conjugate(self.order))

    def support(self, g: Vector) -> float:
        """The largest ⟨g, z⟩ on the domain."""
        return math.inf if g.any() else 0.0

    def contains(self, value: Vector) -> bool:
        return True

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        """A random vector of k atoms with mean v, and under it v's own part on those atoms.

        `inside` says that v is a point of the domain.
        """
        return sample_entries(v, k, uniform)


class SetGeometry(Geometry):
    def __init__(self, domain: SetLike) -> None:
        super().__init__(domain.size)
        self.domain, self.low_rank = domain, domain.low_rank

    def support(self, g: Vector) -> float:
        return self.domain.support(g)

    def contains(self, value: Vector) -> bool:
        return self.domain.contains(value)

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        return self.domain.sample(v, k, uniform, inside=inside)
