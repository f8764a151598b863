"""A problem as a sum of terms whose matrices are in the driver's memory."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.functions.base import Function
from mpdist.functions.public.term import PlacedTerm
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.maps import Dense, Identity
from mpdist.matrix.observed import fits_whole
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate


class Posed(NamedTuple):
    """Minimise linearᵀx plus the terms. Each map is a `Dense` one or an identity."""

    terms: Sequence[PlacedTerm]
    linear: Vector


class DenseForm(ABC):
    """Making one reads nothing. Its first use reads the matrix, in one pass."""

    def __init__(self, shape: tuple[int, int], matrices: Sequence[LinearMap]) -> None:
        #: The rows of all its matrices, and the length of x.
        self.shape, self._matrices = shape, matrices
        #: Whether they can be read other than by products.
        self.has_lines = all(matrix.has_lines for matrix in matrices)
        #: The time of a pass over them where they are now, in entries.
        self.pass_cost = sum(matrix.pass_cost for matrix in matrices)

    @property
    def fits(self) -> bool:
        return fits_whole(self.size) and all(self.size <= one.capacity for one in self._matrices)

    @property
    def size(self) -> int:
        """The bytes of its matrices and of a Hessian, with their working copies."""
        m, n = self.shape
        return 8 * 4 * (m + n) * n

    @property
    def step_cost(self) -> float:
        """The arithmetic operations that form and factorise a Hessian."""
        m, n = self.shape
        return (m + n / 3 + 300) * n * n

    @property
    @abstractmethod
    def posed(self) -> Posed: ...

    @abstractmethod
    def first_point(self, warm: Certificate | None) -> Vector: ...

    @abstractmethod
    def improved(
        self, best: Certificate, x: Vector, duals: Sequence[Vector], accuracy: Accuracy
    ) -> Certificate:
        """By x, and by a dual variable for each term."""


def of_x(f: Function, on: slice) -> PlacedTerm:
    return PlacedTerm(f, Identity(on.stop - on.start), np.zeros(on.stop - on.start), on)


def of_product(f: Function, matrix: Array, offset: Vector) -> PlacedTerm:
    return PlacedTerm(f, Dense(matrix), offset, slice(0, matrix.shape[1]))
