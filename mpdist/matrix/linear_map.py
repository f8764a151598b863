"""A linear map as a method sees it: products, and a meter on the reading that they take."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist._samples import Thin
from mpdist.matrix.meter import Meter, Usage


class LinearMap(ABC):
    """Only `full_pass` is needed. A map that `has_lines` offers the rest too."""

    has_lines = False
    #: Whether its rows and columns are known to be of about equal sizes, with no large means.
    is_even = False

    def __init__(self, shape: tuple[int, int], meter: Meter, capacity: int, cost: float) -> None:
        self.shape, self.meter = shape, meter
        #: The bytes of matrix data that the driver may hold, and the time of a pass, in entries.
        self.capacity, self.pass_cost = capacity, cost
        self._checked = False
        self._column_norms: Vector | None = None

    @property
    def passes(self) -> float:
        return self.meter.entries / self.meter.size

    @property
    def calls(self) -> int:
        return self.meter.calls

    def usage(self) -> Usage:
        return Usage(self.meter.entries, self.meter.calls, self._checked, self._column_norms)

    def restore(self, usage: Usage) -> None:
        self.meter.entries, self.meter.calls, self._checked, self._column_norms = usage

    @abstractmethod
    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y from a whole pass, which also proves every entry finite."""

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """A·x and Aᵀ·y, from as little reading as they take."""
        ax, aty = self.full_pass(x[None], y[None])
        return ax[0], aty[0]

    def images(self, x: Array) -> Array:
        """The stack A·x, from as little reading as it takes."""
        return self.full_pass(x, np.zeros((0, self.shape[0])))[0]

    def apply(self, x: Vector) -> Vector:
        return np.ravel(self.images(x[None]))

    def adjoint(self, y: Vector) -> Vector:
        return np.ravel(self.full_pass(np.zeros((0, self.shape[1])), y[None])[1])

    @cached_property
    def dense(self) -> Array:
        """All its entries, in float64, from one pass."""
        m, n = self.shape
        if m <= n:
            return self.full_pass(np.zeros((0, n)), np.eye(m))[1]
        return np.ascontiguousarray(self.full_pass(np.eye(n), np.zeros((0, m)))[0].T)

    @property
    def column_norms(self) -> Vector:
        """Estimates, good to a small factor, from one pass with a few random vectors."""
        if self._column_norms is None:
            (m, n), rng = self.shape, np.random.default_rng(0)
            products = self.full_pass(np.zeros((0, n)), rng.standard_normal((8, m)))[1]
            self._column_norms = np.linalg.norm(products, axis=0) / math.sqrt(8)
        return self._column_norms

    def sample_cost(self, k: int) -> float:
        """Roughly the time of k rows and k columns, as a fraction of a pass. ∞ if there are none."""
        return math.inf

    def share_cost(self, share: float) -> float:
        """The same for this share of the rows, and of the columns."""
        return math.inf

    def warn_if_slow(self, k: int | None) -> None:  # noqa: B027
        """If the chunks do not suit samples of k lines, or passes if k is None."""

    def combine(self, x: Thin, y: Thin) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y, from the lines that they need."""
        raise NotImplementedError

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        """These columns, one a row. They come in small batches, unless each would cost a pass."""
        raise NotImplementedError

    def price(self, y: Array) -> Array:
        """The stack Aᵀ·y, from as little reading as it takes."""
        return self.full_pass(np.zeros((0, self.shape[1])), y)[1]
