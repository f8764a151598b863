"""Stacks of vectors that are cheap to multiply: few entries, or a low rank."""

from typing import NamedTuple, TypeAlias

import numpy as np

from mpdist._arrays import Array, Indices, Vector


class Sparse(NamedTuple):
    """A stack of vectors that are zero outside the increasing `indices`."""

    indices: Indices
    values: Array

    def added(self, base: Vector, row: int) -> Vector:
        total = base.copy()
        total[self.indices] += self.values[row]
        return total

    def moved(self, base: Vector, target: Vector) -> Vector:
        """`added(base, 1)`, where that row is target − base, without its rounding."""
        total = base.copy()
        total[self.indices] = target[self.indices]
        return total


class Factored(NamedTuple):
    """A stack of flattened matrices Σⱼ values[:, j]·left[j]·right[j]ᵀ."""

    left: Array
    right: Array
    values: Array

    def dense(self, row: int) -> Vector:
        return np.ravel((self.left.T * self.values[row]) @ self.right)

    def whole(self) -> Array:
        return np.stack([self.dense(row) for row in range(len(self.values))])

    def added(self, base: Vector, row: int) -> Vector:
        return base + self.dense(row)

    def moved(self, base: Vector, target: Vector) -> Vector:
        return self.added(base, 1)


Thin: TypeAlias = Sparse | Factored


def by_entries(stack: Thin) -> Sparse:
    if isinstance(stack, Sparse):
        return stack
    whole = stack.whole()
    return Sparse(np.arange(whole.shape[1]), whole)
