"""A dense copy of the held columns, and an orthonormal basis of their span."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Indices, Vector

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


class FullPrecisionColumns:
    """Nonzero columns in full precision, one a row of `lines`."""

    def __init__(self, indices: Indices, lines: Array) -> None:
        self.indices, self.lines = indices, lines

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def gram(self) -> Array:
        return np.asarray(
            (self.lines.conj() if np.iscomplexobj(self.lines) else self.lines) @ self.lines.T
        )

    @property
    def norms(self) -> Vector:
        return np.asarray(np.sqrt(self.gram.diagonal().real))

    @cached_property
    def basis(self) -> Basis:
        norms = self.norms
        factorise, estimate = scipy.linalg.get_lapack_funcs(("potrf", "trcon"), (self.gram,))
        factor, failure = factorise(self.gram / np.outer(norms, norms))
        # The estimate is in the ℓ1 norm, which can overstate the condition by the number of columns.
        if not failure and estimate(factor)[0] * _WELL_CONDITIONED * len(self) ** 0.5 > 1:
            return _CholeskyBasis(self.lines, norms, factor)
        return _PivotedBasis(self.lines, norms)
