"""The linear maps inside terms. Only a matrix costs passes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.fft

from mpdist._arrays import Array, Indices, Vector, norm
from mpdist.matrix.operator import Operator


class Map(ABC):
    shape: tuple[int, int]
    #: Whether its rows and columns are known to be of about equal sizes.
    is_even = True
    #: The matrices that it reads.
    operators: tuple[Operator, ...] = ()

    @abstractmethod
    def apply(self, x: Vector) -> Vector: ...

    @abstractmethod
    def adjoint(self, y: Vector) -> Vector: ...

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """Both, from one reading of a matrix."""
        return self.apply(x), self.adjoint(y)

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The same for stacks of vectors."""
        images = np.reshape([self.apply(v) for v in x], (len(x), self.shape[0]))
        return images, np.reshape([self.adjoint(v) for v in y], (len(y), self.shape[1]))

    def dense(self) -> Array:
        return self.full_pass(np.eye(self.shape[1]), np.zeros((0, self.shape[0])))[0].T

    def norm(self, steps: int) -> float:
        """The spectral norm. Where it is not known, an estimate from so many Lanczos steps."""
        v = np.random.default_rng(0).standard_normal(self.shape[1])
        v = v / norm(v, 2)
        u = np.zeros(self.shape[0])
        beta = 0.0
        bidiagonal = np.zeros((steps, steps + 1))
        for step in range(steps):
            bidiagonal[step, step] = alpha = norm(u := self.apply(v) - beta * u, 2)
            if alpha <= 1e-12 * bidiagonal.max():
                break
            u = u / alpha
            bidiagonal[step, step + 1] = beta = norm(v := self.adjoint(u) - alpha * v, 2)
            if beta <= 1e-12 * bidiagonal.max():
                break
            v = v / beta
        return 1.03 * float(np.linalg.norm(bidiagonal, 2))


class Identity(Map):
    def __init__(self, size: int) -> None:
        self.shape = size, size

    def apply(self, x: Vector) -> Vector:
        return x

    def adjoint(self, y: Vector) -> Vector:
        return y

    def dense(self) -> Array:
        return np.eye(self.shape[0])

    def norm(self, steps: int) -> float:
        return 1.0


class Dense(Map):
    """An array in the driver's memory."""

    is_even = False

    def __init__(self, array: Array) -> None:
        self._array, self.shape = array, (len(array), array.shape[1])

    def apply(self, x: Vector) -> Vector:
        return self._array @ x

    def adjoint(self, y: Vector) -> Vector:
        return y @ self._array

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x @ self._array.T, y @ self._array

    def dense(self) -> Array:
        return self._array


class Stored(Map):
    def __init__(self, operator: Operator) -> None:
        self.operator, self.shape, self.is_even = operator, operator.shape, operator.is_even
        self.operators = (operator,)

    def apply(self, x: Vector) -> Vector:
        return self.operator.apply(x)

    def adjoint(self, y: Vector) -> Vector:
        return self.operator.adjoint(y)

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        return self.operator.products(x, y)

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self.operator.full_pass(x, y)

    def dense(self) -> Array:
        return self.operator.dense


class Selection(Map):
    def __init__(self, places: Indices, size: int) -> None:
        self._places, self.shape = places, (len(places), size)

    def apply(self, x: Vector) -> Vector:
        return x[self._places]

    def adjoint(self, y: Vector) -> Vector:
        return np.asarray(np.bincount(self._places, y, self.shape[1]))

    def norm(self, steps: int) -> float:
        return math.sqrt(np.bincount(self._places).max())


class Differences(Map):
    """Between neighbours along each axis of an array."""

    def __init__(self, sides: tuple[int, ...]) -> None:
        self.sides, size = sides, math.prod(sides)
        self._ends = np.cumsum([size - size // side for side in sides])
        self.shape = int(self._ends[-1]), size

    def apply(self, x: Vector) -> Vector:
        array = x.reshape(self.sides)
        return np.concatenate([np.diff(array, axis=axis).ravel() for axis in range(array.ndim)])

    def adjoint(self, y: Vector) -> Vector:
        total = np.zeros(self.sides)
        for axis, part in enumerate(np.split(y, self._ends[:-1])):
            before = (slice(None),) * axis
            earlier, later = total[*before, :-1], total[*before, 1:]
            later += part.reshape(later.shape)
            earlier -= part.reshape(later.shape)
        return total.ravel()

    def norm(self, steps: int) -> float:
        return 2 * math.sqrt(len(self.sides))

    @cached_property
    def spectrum(self) -> Vector:
        """The eigenvalues of its normal matrix, whose eigenvectors are those of the cosine transform."""
        waves = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in self.sides)
        values: Vector = sum(np.meshgrid(*waves, indexing="ij"), np.zeros(self.sides))
        return values

    def preimage(self, g: Vector) -> Vector:
        """The least y with `adjoint(y)` = g, for a g that sums to 0: a Poisson equation."""
        waves = scipy.fft.dctn(g.reshape(self.sides))
        return self.apply(scipy.fft.idctn(waves / np.where(self.spectrum, self.spectrum, math.inf)))


class Chain(Map):
    def __init__(self, outer: Map, inner: Map) -> None:
        self._outer, self._inner, self.shape = outer, inner, (outer.shape[0], inner.shape[1])
        self.is_even = outer.is_even and inner.is_even
        self.operators = outer.operators + inner.operators

    def apply(self, x: Vector) -> Vector:
        return self._outer.apply(self._inner.apply(x))

    def adjoint(self, y: Vector) -> Vector:
        return self._inner.adjoint(self._outer.adjoint(y))

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        image, back = self._inner.products(x, self._outer.adjoint(y))
        return self._outer.apply(image), back

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        middle = np.zeros((0, self._inner.shape[0]))
        image, back = self._inner.full_pass(x, self._outer.full_pass(middle, y)[1])
        return self._outer.full_pass(image, y[:0])[0], back


class Diagonals(Map):
    """diag(left)·inner·diag(right)"""

    def __init__(self, left: Vector, inner: Map, right: Vector) -> None:
        self._left, self._inner, self._right, self.shape = left, inner, right, inner.shape

    def apply(self, x: Vector) -> Vector:
        return self._left * self._inner.apply(self._right * x)

    def adjoint(self, y: Vector) -> Vector:
        return self._right * self._inner.adjoint(self._left * y)

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        image, back = self._inner.products(self._right * x, self._left * y)
        return self._left * image, self._right * back


class Flattened(Map):
    """(I + ddᵀ)^(−½), which shortens the direction d."""

    def __init__(self, direction: Vector) -> None:
        length = norm(direction, 2)
        self._unit, self._lost = direction / length, 1 - 1 / math.hypot(1, length)
        self.shape = len(direction), len(direction)

    def apply(self, x: Vector) -> Vector:
        return x - self._unit * (self._lost * float(self._unit @ x))

    def adjoint(self, y: Vector) -> Vector:
        return self.apply(y)


class BlockMap(Map):
    """The sum of maps, each from a stretch of the input to a stretch of the output."""

    def __init__(self, shape: tuple[int, int], blocks: Sequence[tuple[slice, Map, slice]]) -> None:
        self.shape, self.blocks = shape, blocks
        self.is_even = all(block.is_even for _, block, _ in blocks)

    def apply(self, x: Vector) -> Vector:
        total = np.zeros(self.shape[0])
        for rows, block, columns in self.blocks:
            total[rows] += block.apply(x[columns])
        return total

    def adjoint(self, y: Vector) -> Vector:
        total = np.zeros(self.shape[1])
        for rows, block, columns in self.blocks:
            total[columns] += block.adjoint(y[rows])
        return total

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        image, back = np.zeros(self.shape[0]), np.zeros(self.shape[1])
        for rows, block, columns in self.blocks:
            forward, backward = block.products(x[columns], y[rows])
            image[rows] += forward
            back[columns] += backward
        return image, back

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        image, back = np.zeros((len(x), self.shape[0])), np.zeros((len(y), self.shape[1]))
        for rows, block, columns in self.blocks:
            forward, backward = block.full_pass(x[:, columns], y[:, rows])
            image[:, rows] += forward
            back[:, columns] += backward
        return image, back


def end_to_end(lengths: Sequence[int]) -> list[slice]:
    stops = np.cumsum(lengths, dtype=int).tolist()
    return [slice(stop - length, stop) for stop, length in zip(stops, lengths, strict=True)]
