"""The columns that are held in memory, and an orthonormal basis of their span."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix.views.centred import centred

#: Through the Gram matrix, a basis is orthonormal to about 1e-16 times the square of this.
_WELL_CONDITIONED = 1e3


class Basis(ABC):
    """An orthonormal Q and a small T with Q·T = the held columns, each divided by its norm."""

    T: Array

    @abstractmethod
    def expand(self, coordinates: Array) -> Array:
        """Q·coordinates"""

    @abstractmethod
    def coordinates(self, vector: Array) -> Array:
        """Qᴴ·vector"""

    @abstractmethod
    def solve(self, coordinates: Array) -> Array:
        """An x with T·x = coordinates."""

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Its coordinates, and its part outside the span, projected twice so as to be orthogonal."""
        first = self.coordinates(vector)
        rest = vector - self.expand(first)
        second = self.coordinates(rest)
        return first + second, rest - self.expand(second)


class _CholeskyBasis(Basis):
    def __init__(self, lines: Array, norms: Vector, factor: Array) -> None:
        self._lines, self._norms, self.T = lines, norms, factor

    def expand(self, coordinates: Array) -> Array:
        return np.asarray((self.solve(coordinates) / self._norms) @ self._lines)

    def coordinates(self, vector: Array) -> Array:
        overlaps = (self._lines @ vector.conj()).conj() / self._norms
        return np.asarray(
            scipy.linalg.solve_triangular(self.T, overlaps, trans="C", check_finite=False)
        )

    def solve(self, coordinates: Array) -> Array:
        return np.asarray(scipy.linalg.solve_triangular(self.T, coordinates, check_finite=False))


class _PivotedBasis(Basis):
    def __init__(self, lines: Array, norms: Vector) -> None:
        Q, R, order = scipy.linalg.qr(
            lines.T / norms, overwrite_a=True, mode="economic", pivoting=True
        )
        rank = int((np.abs(R.diagonal()) > 1e-13).sum())
        self._Q, self._R, self._independent = Q[:, :rank], R[:rank, :rank], order[:rank]
        self.T = R[:rank, np.argsort(order)]

    def expand(self, coordinates: Array) -> Array:
        return np.asarray(self._Q @ coordinates)

    def coordinates(self, vector: Array) -> Array:
        return np.asarray((vector.conj() @ self._Q).conj())

    def solve(self, coordinates: Array) -> Array:
        x = np.zeros(self.T.shape[1], self.T.dtype)
        x[self._independent] = scipy.linalg.solve_triangular(self._R, coordinates)
        return x


class Columns:
    """At most `capacity` nonzero columns, one a row of `lines`, less their means if `centred`."""

    def __init__(self, length: int, capacity: int, dtype: np.dtype[Any], *, centred: bool) -> None:
        self.capacity, self._centred = capacity, centred
        self.indices: Indices = np.zeros(0, np.int64)
        # Pages are taken only as they are written.
        self._slab, self._means = np.empty((capacity, length), dtype), np.zeros(capacity)
        self.gram: Array = np.zeros((0, 0), dtype)

    def times(self, point: Array) -> Array:
        """A·point, for a point that is zero outside the held columns."""
        x = point[self.indices]
        return np.asarray(x @ self.lines + (x @ self._means[: len(x)] if self._centred else 0))

    def _put(self, places: Indices | slice, lines: Array) -> None:
        if self._centred:
            self._means[places], lines = lines.mean(axis=1, dtype=float), centred(lines)
        self._slab[places] = lines

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def lines(self) -> Array:
        return self._slab[: len(self)]

    @property
    def norms(self) -> Vector:
        return np.asarray(np.sqrt(self.gram.diagonal().real))

    def add(self, indices: Indices, lines: Array) -> None:
        useful = lines.max(axis=1) > lines.min(axis=1) if self._centred else lines.any(axis=1)
        if not useful.all():
            indices, lines = indices[useful], lines[useful]
        old, new = self.lines, self._slab[len(self) : len(self) + len(indices)]
        self._put(slice(len(self), len(self) + len(indices)), lines)
        adjoint = new.conj() if np.iscomplexobj(new) else new
        across = adjoint @ old.T
        self.gram = np.block([[self.gram, across.conj().T], [across, adjoint @ new.T]])
        self.indices = np.concatenate([self.indices, indices])
        vars(self).pop("basis", None)

    def restore(
        self, indices: Indices, gram: Array, batches: Iterable[tuple[Indices, Array]]
    ) -> None:
        """Hold these columns again, in this order, given their entries in any other."""
        self.indices, self.gram, order = indices, gram, np.argsort(indices)
        for numbers, lines in batches:
            self._put(order[np.searchsorted(indices, numbers, sorter=order)], lines)

    def keep(self, places: Indices) -> None:
        """Drop all but the columns at these increasing places."""
        for place, old in enumerate(places):
            self._slab[place], self._means[place] = self._slab[old], self._means[old]
        self.indices, self.gram = self.indices[places], self.gram[np.ix_(places, places)]
        vars(self).pop("basis", None)

    @cached_property
    def basis(self) -> Basis:
        norms = self.norms
        factorise, estimate = scipy.linalg.get_lapack_funcs(("potrf", "trcon"), (self.gram,))
        factor, failure = factorise(self.gram / np.outer(norms, norms))
        # The estimate is in the ℓ1 norm, which can overstate the condition by the number of columns.
        if not failure and estimate(factor)[0] * _WELL_CONDITIONED * len(self) ** 0.5 > 1:
            return _CholeskyBasis(self.lines, norms, factor)
        return _PivotedBasis(self.lines, norms)
