"""What a solver may ask of held columns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix.held.blocks import Penalty


class Swept(NamedTuple):
    x: Array
    image: Array
    #: The most by which an atom was from stationary when its turn came, in the units of lam.
    violation: float


class SweptModel(ABC):
    """−slopes·Δ + ½Σ weights·(BΔ)² + ½Σ ridge·x² + penalty(x), where x = start + Δ.

    It is the second-order model of any smooth loss of B·x. Only changes are summed, so float32 loses
    nothing that the next model, with its fresh slopes, does not win back.
    """

    @abstractmethod
    def sweep(
        self, slopes: Array, penalty: Penalty, x: Array, image: Array, seed: int | None
    ) -> Swept:
        """One step of coordinate descent on each atom, from an x for which B·Δ is `image`.

        With a seed, they are taken in a random order.
        """


class QuadraticModel(NamedTuple):
    """The data of a `SweptModel`."""

    #: The atom of each column. Those of one atom are neighbours.
    labels: Indices
    #: The loss's second derivative in each row, or None if all are 1.
    weights: Vector | None
    #: Whether a free constant follows x, which centres the columns by these weights.
    intercept: bool
    is_complex: bool
    #: Further rows of B, whose weight is −1. Their part of an image comes after the rest.
    correction: Array
    ridge: Vector | None = None
    #: Whether those rows cancel so much of a product that it needs float64.
    cancels: bool = True
    #: The columns' means under the weights, if they are known.
    centres: Vector | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Columns(ABC):
    """A matrix B of nonzero columns, centred and scaled as the problem has them. Sums are in float64."""

    length: int
    #: What has been taken off each, and the ℓ2 norm of what is left.
    means: Vector
    norms: Vector
    #: What each has been multiplied by, as it is held.
    factors: Vector
    #: Whether a sweep updates one atom after another, and so is a descent. If parts of the columns
    #: are swept at the same time, the sum of their steps may overshoot.
    is_sequential: bool = True

    def __len__(self) -> int:
        return len(self.norms)

    @property
    def cost(self) -> float:
        """The time of a product, in entries of a dense matrix in memory."""
        return len(self) * self.length

    @abstractmethod
    def subset(self, places: Indices) -> Self: ...

    def rescaled(self, factors: Vector) -> Self:
        """B·diag(factors), for factors above 0."""
        own = {name: vars(self)[name] * factors for name in ("means", "norms", "factors")}
        return replace(self, **own)

    @abstractmethod
    def times(self, x: Array) -> Array:
        """B·x"""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Bᵀ·y, where ᵀ conjugates."""

    def adjoints(self, stack: Array) -> Array:
        """Of a real stack."""
        return np.array([self.adjoint(y) for y in stack]).reshape(-1, len(self))

    @abstractmethod
    def lines(self) -> Array:
        """Bᵀ without the conjugation, dense and in full precision."""

    @abstractmethod
    def model(self, quadratic: QuadraticModel) -> SweptModel: ...
