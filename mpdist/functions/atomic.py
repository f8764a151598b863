"""Norms that are the sum of the sizes of a vector's atoms: its entries, groups or singular values.

The dual norm is then the largest size, and every prox mapping acts on the sizes alone. So whatever
is written for the ℓ1 norm serves them all.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from mpdist._arrays import Array, Indices, Step, Vector
from mpdist._jit import summing_kernel
from mpdist.functions.base import Norm
from mpdist.functions.derivatives import Derivative, diagonal, on_level_set, side_by_side
from mpdist.geometry.base import Decomposed
from mpdist.matrix.maps import end_to_end

#: A singular value below this share of the largest is rounding error.
_ROUNDING = 1e-13


class AtomicNorm(Norm):
    #: The number of atoms.
    count: int

    @abstractmethod
    def decompose(self, v: Vector) -> Decomposed: ...

    def sizes(self, v: Vector) -> Vector:
        return self.decompose(v)[0]

    def __call__(self, v: Vector) -> float:
        return float(self.sizes(v).sum())

    def dual(self, y: Vector) -> float:
        return float(self.sizes(y).max())

    def shrink(self, v: Vector, level: Step) -> Vector:
        sizes, resized = self.decompose(v)
        return resized(np.maximum(sizes - level, 0))

    def project(self, v: Vector, radius: float, steps: Vector | None = None) -> Vector:
        if steps is None:
            sizes, resized = self.decompose(v)
            return resized(project_on_l1_ball(sizes, radius))
        if self(v) <= radius:
            return v
        z = self.shrink(v, self._multiplier(v, radius, steps) * steps)
        return z / max(1.0, self(z) / radius)

    def _multiplier(self, v: Vector, radius: float, steps: Vector) -> float:
        """The multiple of the steps by which v must shrink to reach the ball."""

        def excess(logarithm: float) -> float:
            return self(self.shrink(v, math.exp(logarithm) * steps)) - radius

        high = math.log(2 * self.dual(v / steps))
        if excess(high - 80) <= 0:
            return math.exp(high - 80)
        return math.exp(scipy.optimize.brentq(excess, high - 80, high, xtol=1e-14, disp=False))

    def project_derivative(self, v: Vector, radius: float) -> Derivative:
        if (sizes := self.sizes(v)).sum() <= radius:
            return diagonal(1.0)
        level = threshold(sizes, np.ones(len(sizes)), radius)
        return on_level_set(self.shrink_derivative(v, level), v - self.shrink(v, level))

    def atom_count(self, v: Vector) -> int:
        sizes = self.sizes(v)
        return int((sizes > (0 if self.separable() else _ROUNDING * sizes.max())).sum())

    def separable(self) -> "SeparableNorm | None":
        """Itself, if each entry of a vector belongs to one atom."""
        return None

    def power(self) -> tuple[float, float]:
        """A p and a C for which C/2·‖sizes‖_p² is strongly convex in this norm, with modulus 1.

        Those of (2.11) in Nesterov and Nemirovski, "On first-order algorithms for ℓ1/nuclear norm
        minimization".
        """
        return 1 + 1 / (2 * math.log(2 * self.count)), 4 * math.e * math.log(2 * self.count)


class SeparableNorm(AtomicNorm):
    """Its atoms are groups of entries, so it can be restricted to some of them."""

    @property
    @abstractmethod
    def labels(self) -> Indices:
        """The number of each entry's atom, from 0 on."""

    @abstractmethod
    def sizes(self, v: Array) -> Array:
        """Of a vector, or of each in a stack."""

    @abstractmethod
    def among(self, indices: Indices) -> "SeparableNorm": ...

    def separable(self) -> "SeparableNorm":
        return self

    def power(self) -> tuple[float, float]:
        """(2.7) of the same paper."""
        if (n := self.count) <= 2:
            return 2.0, float(n)
        p = 1 + 1 / math.log(n)
        return p, n ** ((p - 1) * (2 - p) / p) * math.e * math.log(n)


class JoinedNorm(AtomicNorm):
    """The sum of norms of consecutive parts."""

    steps_by_entry = False

    def __init__(self, parts: Sequence[AtomicNorm]) -> None:
        self._parts = parts
        self.size, self.count = sum(part.size for part in parts), sum(part.count for part in parts)

    def _paired(self, v: Vector) -> "zip[tuple[AtomicNorm, Vector]]":
        return zip(self._parts, _cut(v, [part.size for part in self._parts]), strict=True)

    def sizes(self, v: Vector) -> Vector:
        return np.concatenate([part.sizes(own) for part, own in self._paired(v)])

    def decompose(self, v: Vector) -> Decomposed:
        each = [part.decompose(own) for part, own in self._paired(v)]

        def resized(sizes: Vector) -> Vector:
            own = _cut(sizes, [part.count for part in self._parts])
            return np.concatenate([f(new) for (_, f), new in zip(each, own, strict=True)])

        return np.concatenate([sizes for sizes, _ in each]), resized

    def shrink_derivative(self, v: Vector, level: Step) -> Derivative:
        pairs = zip(self._parts, end_to_end([part.size for part in self._parts]), strict=True)
        return side_by_side([(part.shrink_derivative(v[own], level), own) for part, own in pairs])


def _cut(v: Vector, lengths: Sequence[int]) -> list[Vector]:
    return [v[own] for own in end_to_end(lengths)]


@summing_kernel
def project_on_l1_ball(v: Vector, radius: float) -> Vector:
    """Soft thresholding at the level that leaves this ℓ1 norm, found by Michelot's iteration."""
    sizes = np.abs(v)
    total, count = 0.0, len(v)
    for i in range(count):
        total += sizes[i]
    if total <= radius:
        return v.copy()
    while True:
        level, kept, total = (total - radius) / count, 0, 0.0
        for i in range(count):
            size = sizes[i]
            sizes[kept] = size
            kept += size > level
        for i in range(kept):
            total += sizes[i]
        if kept in (0, count):
            break
        count = kept
    for i in range(len(v)):
        sizes[i] = v[i] - min(max(v[i], -level), level)
    return sizes


@summing_kernel
def threshold(values: Vector, steps: Vector, total: float) -> float:
    """The level at which max(values − level·steps, 0) sums to the total, by the same iteration."""
    kept, count, level = np.arange(len(values)), len(values), 0.0
    while True:
        above, speed = 0.0, 0.0
        for i in kept[:count]:
            above += values[i]
            speed += steps[i]
        level, before, count = (above - total) / speed, count, 0
        for i in kept[:before]:
            kept[count] = i
            count += values[i] > level * steps[i]
        if count in (0, before):
            return level
