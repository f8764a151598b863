"""Norms that are the sum of some sizes of a vector: of its entries, groups or singular values.

The dual norm is then the largest size, and every prox mapping acts on the sizes alone. So whatever
is written for the ℓ1 norm serves them all.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Indices, Vector
from mpdist._samples import Factored, Sparse, Thin
from mpdist.geometry.sampling import sparsify

#: The sizes of a vector, and the function that gives it other sizes.
Split: TypeAlias = tuple[Vector, Callable[[Vector], Vector]]


class Atoms(ABC):
    #: The length of a vector, and the number of its sizes.
    size: int
    count: int

    @abstractmethod
    def split(self, v: Vector) -> Split: ...

    def sizes(self, v: Vector) -> Vector:
        return self.split(v)[0]

    def total(self, v: Vector) -> float:
        return float(self.sizes(v).sum())

    def largest(self, v: Vector) -> float:
        return float(self.sizes(v).max())

    def shrink(self, v: Vector, level: float) -> Vector:
        """The Euclidean prox mapping of level·total."""
        sizes, resized = self.split(v)
        return resized(np.maximum(sizes - level, 0))

    def sample(self, v: Vector, k: int, uniform: float) -> Thin:
        """A random vector of k atoms with mean v, and under it v's own part on those atoms."""
        return sample_entries(v, k, uniform)

    def power(self) -> tuple[float, float]:
        """A p and a C for which C/2·‖sizes‖_p² is strongly convex in `total`, with modulus 1.

        Those of (2.7) in Nesterov and Nemirovski, "On first-order algorithms for ℓ1/nuclear norm
        minimization".
        """
        if (n := self.count) <= 2:
            return 2.0, float(n)
        p = 1 + 1 / math.log(n)
        return p, n ** ((p - 1) * (2 - p) / p) * math.e * math.log(n)


def sample_entries(v: Vector, k: int, uniform: float) -> Sparse:
    indices, values = sparsify(v, k, uniform)
    return Sparse(indices, np.stack([values, v[indices]]))


def _matrix_power(count: int) -> tuple[float, float]:
    """(2.11) of the same paper."""
    return 1 + 1 / (2 * math.log(2 * count)), 4 * math.e * math.log(2 * count)


class Entries(Atoms):
    def __init__(self, size: int) -> None:
        self.size = self.count = size

    @property
    def labels(self) -> Indices:
        return np.arange(self.size)

    def sizes(self, v: Array) -> Array:
        return np.asarray(np.abs(v))

    def split(self, v: Vector) -> Split:
        return np.abs(v), lambda sizes: np.sign(v) * sizes

    def shrink(self, v: Vector, level: float) -> Vector:
        return super().shrink(v, level) if v.dtype.kind == "c" else v - np.clip(v, -level, level)

    def among(self, indices: Indices) -> "Entries":
        return Entries(len(indices))


class Groups(Atoms):
    def __init__(self, labels: Array) -> None:
        #: The number of each entry's group, from 0 on.
        self.labels: Indices = np.unique(labels, return_inverse=True)[1]
        self.size, self.count = len(labels), int(self.labels.max(initial=-1)) + 1

    def sizes(self, v: Array) -> Array:
        """Of a vector, or of each in a stack."""
        if v.ndim > 1:
            return np.stack([self.sizes(row) for row in v])
        return np.asarray(np.sqrt(np.bincount(self.labels, np.abs(v) ** 2, self.count)))

    def split(self, v: Vector) -> Split:
        old = self.sizes(v)
        return old, lambda sizes: v * (sizes / np.where(old, old, 1))[self.labels]

    def among(self, indices: Indices) -> "Groups":
        return Groups(self.labels[indices])

    def sample(self, v: Vector, k: int, uniform: float) -> Sparse:
        """Whole groups, with about k entries in all."""
        sizes, factors = self.sizes(v), np.zeros(self.count)
        picks, values = sparsify(sizes, max(1, k * self.count // self.size), uniform)
        factors[picks] = values / sizes[picks]
        indices = np.flatnonzero(factors[self.labels])
        return Sparse(indices, np.stack([v[indices] * factors[self.labels[indices]], v[indices]]))


class SingularValues(Atoms):
    """Of a matrix that is flattened row by row."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape, self.size, self.count = shape, math.prod(shape), min(shape)

    def factors(self, v: Vector) -> tuple[Array, Vector, Array]:
        """Left vectors, values and right vectors, one a row."""
        try:
            left, values, right = np.linalg.svd(v.reshape(self.shape), full_matrices=False)
        except np.linalg.LinAlgError:  # The quick driver fails on rare matrices.
            left, values, right = scipy.linalg.svd(
                v.reshape(self.shape), False, lapack_driver="gesvd"
            )
        return left.T, values, right

    def sizes(self, v: Vector) -> Vector:
        return np.asarray(np.linalg.svd(v.reshape(self.shape), compute_uv=False))

    def _wide(self, v: Vector) -> Array:
        matrix = v.reshape(self.shape)
        return matrix if len(matrix) == self.count else matrix.T

    def _squares_well(self, v: Vector) -> bool:
        return self.count >= 16 and v.dtype.kind == "f" and 1e-100 < np.abs(v).max() < 1e100

    def largest(self, v: Vector) -> float:
        if not self._squares_well(v):
            return super().largest(v)
        wide = self._wide(v)
        return math.sqrt(np.linalg.eigvalsh(wide @ wide.T)[-1])

    def shrink(self, v: Vector, level: float) -> Vector:
        """The Gram matrix is thrice as quick, and accurate where the level is not tiny."""
        if not self._squares_well(v) or level < 1e-5 * np.linalg.norm(v):
            return super().shrink(v, level)
        wide = self._wide(v)
        squares, vectors = np.linalg.eigh(wide @ wide.T)
        kept = vectors[:, squares > level**2]
        shrunk = (kept * (1 - level / np.sqrt(squares[squares > level**2]))) @ (kept.T @ wide)
        return np.ravel(shrunk if len(wide) == self.shape[0] else shrunk.T)

    def split(self, v: Vector) -> Split:
        left, values, right = self.factors(v)

        def resized(sizes: Vector) -> Vector:
            kept = sizes != 0
            return Factored(left[kept], right[kept], sizes[None, kept]).dense(0)

        return values, resized

    def sample(self, v: Vector, k: int, uniform: float) -> Factored:
        left, values, right = self.factors(v)
        picks, stack = sample_entries(values, k, uniform)
        return Factored(left[picks], right[picks], stack)

    def power(self) -> tuple[float, float]:
        return _matrix_power(self.count)


class Eigenvalues(SingularValues):
    """Of the symmetric part of a square matrix. `split` keeps their signs."""

    def __init__(self, side: int) -> None:
        super().__init__((side, side))

    def _squares_well(self, v: Vector) -> bool:
        return False

    def symmetric(self, v: Vector) -> Array:
        matrix = v.reshape(self.shape)
        return np.asarray(matrix + matrix.T) / 2

    def factors(self, v: Vector) -> tuple[Array, Vector, Array]:
        values, vectors = np.linalg.eigh(self.symmetric(v))
        return vectors.T, values, vectors.T

    def signed(self, v: Vector) -> Vector:
        return np.asarray(np.linalg.eigvalsh(self.symmetric(v)))

    def sizes(self, v: Vector) -> Vector:
        return np.abs(self.signed(v))


class Joined(Atoms):
    """The sum of norms of consecutive parts."""

    def __init__(self, parts: Sequence[Atoms]) -> None:
        self._parts = parts
        self.size, self.count = sum(part.size for part in parts), sum(part.count for part in parts)

    def _cut(self, v: Vector, lengths: Sequence[int]) -> list[Vector]:
        return np.split(v, np.cumsum(lengths)[:-1])

    def sizes(self, v: Vector) -> Vector:
        pieces = self._cut(v, [part.size for part in self._parts])
        return np.concatenate([part.sizes(p) for part, p in zip(self._parts, pieces, strict=True)])

    def split(self, v: Vector) -> Split:
        pieces = self._cut(v, [part.size for part in self._parts])
        splits = [part.split(piece) for part, piece in zip(self._parts, pieces, strict=True)]

        def resized(sizes: Vector) -> Vector:
            own = self._cut(sizes, [part.count for part in self._parts])
            return np.concatenate([f(new) for (_, f), new in zip(splits, own, strict=True)])

        return np.concatenate([sizes for sizes, _ in splits]), resized

    def power(self) -> tuple[float, float]:
        return _matrix_power(self.count)
