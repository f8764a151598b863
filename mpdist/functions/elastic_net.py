"""The penalty of a regression: a norm, a ridge and x ≥ 0, in any combination."""

import math
from typing import Generic, TypeVar

import numpy as np

from mpdist._arrays import Array, Indices, Step, Vector, dot
from mpdist.functions.atomic import AtomicNorm, SeparableNorm
from mpdist.functions.base import Absorption, Function
from mpdist.functions.derivatives import Derivative, diagonal

N = TypeVar("N", bound=AtomicNorm, covariant=True)


class ElasticNet(Function, Generic[N]):
    """weight·(share·‖u‖ + ½Σ ridge·u²). The ridge is above 0, and equal within an atom, or None."""

    def __init__(
        self,
        atoms: N,
        weight: float = 1.0,
        share: float = 1.0,
        ridge: Vector | None = None,
        *,
        nonnegative: bool = False,
    ) -> None:
        self.atoms, self.weight, self.share = atoms, weight, share
        self.ridge, self.nonnegative = ridge, nonnegative
        self.steps_by_entry, self.is_entrywise = atoms.steps_by_entry, atoms.order == 1
        self.absorption = atoms.absorption if ridge is None else Absorption.ANY

    @property
    def is_norm(self) -> bool:
        return self.ridge is None and not self.nonnegative

    @property
    def threshold(self) -> float:
        """The price above which an atom comes into use."""
        return self.weight * self.share

    def among(self, atoms: SeparableNorm, indices: Indices) -> "ElasticNet[SeparableNorm]":
        """On these entries, whose atoms are given."""
        ridge = None if self.ridge is None else self.ridge[indices]
        return ElasticNet(atoms, self.weight, self.share, ridge, nonnegative=self.nonnegative)

    def _allowed(self, v: Array) -> Array:
        return np.maximum(v, 0) if self.nonnegative else v

    def prices(self, g: Array) -> Vector:
        """How hard g pulls on each atom."""
        return self.atoms.sizes(self._allowed(g))

    def value(self, z: Vector) -> float:
        if not z.any():
            return 0.0
        square = 0.0 if self.ridge is None else dot(z, self.ridge * z)
        return self.weight * (self.share * self.atoms(z) + square / 2)

    def _kept(self, step: Step) -> Step:
        return 1.0 if self.ridge is None else 1 / (1 + step * self.weight * self.ridge)

    def prox(self, v: Vector, step: Step) -> Vector:
        v, kept = self._allowed(v), self._kept(step)
        if not self.share:
            return v * kept
        if isinstance(step, np.ndarray):
            return self.atoms.shrink(v * kept, step * kept * self.threshold)
        return self.atoms.shrink(v, step * self.threshold) * kept

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        open_ = v > 0 if self.nonnegative else 1.0
        inner = diagonal(1.0)
        if self.share:
            inner = self.atoms.shrink_derivative(self._allowed(v), step * self.threshold)
        return lambda stack: inner(stack * open_) * (open_ * self._kept(step))

    def conjugate(self, y: Vector, scale: float = 1.0) -> float:
        """At y/scale."""
        if self.ridge is None:
            return 0.0
        excess = self.atoms.shrink(self._allowed(y) / scale, self.threshold)
        return dot(excess, excess / self.ridge) / (2 * self.weight)

    def dual_scale(self, y: Vector) -> float:
        return self.scale_within(y) if self.ridge is None else 0.0

    def scale_within(self, y: Vector) -> float:
        """The least s for which y/s would bring no atom into use."""
        price = float(self.prices(y).max(initial=0))
        return price / self.threshold if self.share else math.inf if price else 0.0
