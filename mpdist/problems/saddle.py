"""Parametric bilinear saddle-point problems, as the methods see them.

The problem is to find the largest ρ with SV(ρ) ≤ 0, where SV(ρ) is the saddle value of a function
φ^ρ that is affine in ρ and in each block of variables. Block 0 multiplies A, and block 1 multiplies
Aᵀ; further blocks do not touch the matrix.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeAlias

from mpdist._arrays import Vector
from mpdist.geometry.base import Geometry
from mpdist.problems.base import Certificate

Blocks: TypeAlias = tuple[Vector, ...]


class Evaluation(NamedTuple):
    """A point with its exact products. The products are linear, so averages keep them for free."""

    blocks: Blocks
    ax: Vector
    aty: Vector

    def toward(self, other: "Evaluation", weight: float) -> "Evaluation":
        *blocks, ax, aty = (
            a + weight * (b - a)
            for a, b in zip(
                (*self.blocks, self.ax, self.aty),
                (*other.blocks, other.ax, other.aty),
                strict=True,
            )
        )
        return Evaluation(tuple(blocks), ax, aty)


class Cut(NamedTuple):
    """An affine function of ρ that lies below SV."""

    offset: float
    slope: float

    def at(self, rho: float) -> float:
        return self.offset + self.slope * rho


class Bounds(NamedTuple):
    """What one evaluation proves."""

    #: An upper bound on SV at the current ρ.
    upper: float
    cut: Cut
    best: Certificate


class SaddleForm(ABC):
    geometries: tuple[Geometry, ...]

    @abstractmethod
    def first_dual(self, warm: Certificate | None) -> Vector:
        """A value of block 1 whose cut rises with ρ, and so gives the first ρ."""

    @abstractmethod
    def first_point(self, warm: Certificate) -> tuple[Vector, Vector]:
        """Blocks 0 and 1 for an earlier answer."""

    @abstractmethod
    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        """F^ρ(z): the gradient in the minimising blocks, and minus the gradient in the maximising.

        The products are taken from `at`. Terms without the matrix gain nothing by being sampled.
        """

    @abstractmethod
    def couplings(self, rho: float) -> tuple[float, ...]:
        """The norms of the maps that tie each further block to block 1."""

    @abstractmethod
    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        """The bounds from `at`, which need not lie in the domain, and `best` improved by it."""
