"""What the subproblems of one round share."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices, scattered
from mpdist.functions.atomic import SeparableNorm
from mpdist.matrix.held.columns import Columns
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.working_set.dense import FullPrecisionColumns
from mpdist.methods.working_set.descent import Descent
from mpdist.methods.working_set.effort import OVERHEAD
from mpdist.methods.working_set.snapshot import RoundStatistics
from mpdist.methods.working_set.tuning import Dense, Roughness

#: So many bytes are nothing beside Python itself, whatever the budget.
_ALWAYS_FITS = 8 << 20
#: Where no dense method could take over, an iteration gets so many products in a round.
_MOST_PRODUCTS = 20_000


@dataclass
class Workspace:
    matrix: LinearMap
    #: The type of x.
    dtype: np.dtype[Any]
    indices: Indices
    columns: Columns
    #: The norm, on the held columns.
    atoms: SeparableNorm
    statistics: RoundStatistics
    #: Whether a rough solution of the present problem will do.
    rough: bool = False
    #: The default eps depends on y. This is its value for the last y, or 0.
    eps: float = 0.0
    #: Whether a dense method has taken over from the iteration in this round.
    went_dense: bool = False
    #: The descent of the last problem. Its neighbour on a path goes on from there.
    descent: Descent | None = field(default=None, init=False)
    #: The Hessian of a loss whose curvature is the same all along the path.
    hessian: Array | None = field(default=None, init=False)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def thorough(self) -> bool:
        """After a round that made no progress, the next solves more accurately."""
        return self.statistics.idle > 0

    @property
    def factorising(self) -> bool:
        """Whether to use a dense method at once, as after two rounds without progress."""
        return self.went_dense or self.statistics.idle > 1

    @property
    def longest(self) -> float:
        """The largest ‖y‖₂/lam worth solving for. Beyond it, the columns outside matter more."""
        return (
            Roughness.DEPTH / self.statistics.inactive_max
            if self.statistics.inactive_max
            else math.inf
        )

    @cached_property
    def dense(self) -> FullPrecisionColumns:
        return FullPrecisionColumns(
            self.indices, self.columns.lines().astype(self.dtype, copy=False)
        )

    @property
    def dense_fits(self) -> bool:
        return self.fits(len(self))

    def fits(self, count: int) -> bool:
        """Whether there is memory for a dense copy of so many columns, a basis and square matrices."""
        length, itemsize = self.columns.length, self.dtype.itemsize
        size = 2 * count * length * itemsize + count * count * itemsize**2
        return count <= Dense.MOST_COLUMNS and size <= max(self.matrix.capacity // 2, _ALWAYS_FITS)

    def dense_cost(self, count: int, steps: int) -> float:
        """The time of a dense method on so many columns, or ∞ if they do not fit in memory."""
        if not self.fits(count):
            return math.inf
        step = count * count * (2 * count / 3) / Dense.SPEED + 5 * OVERHEAD
        return count * count * self.columns.length / Dense.SPEED + steps * step

    @property
    def most_effort(self) -> float:
        """The limit of an iteration from which no dense method could take over."""
        return _MOST_PRODUCTS * (self.columns.cost + OVERHEAD)

    def narrowed(self, places: Indices) -> "Workspace":
        """With these of its columns alone."""
        columns, atoms = self.columns.subset(places), self.atoms.among(places)
        return replace(self, indices=self.indices[places], columns=columns, atoms=atoms)

    def spread(self, x: Array) -> Array:
        """With zeros for the columns that are not held."""
        return scattered(x, self.indices, self.matrix.shape[1])
