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

#: A solution goes only so deep that the columns outside should exceed their bound by this factor.
DEPTH = 2.0
#: Beyond this, a factorisation is worse than any number of passes.
_MOST_DENSE = 6000
#: So many bytes are nothing beside Python itself, whatever the budget.
_ALWAYS_FITS = 8 << 20
#: A dense method does so many multiplications in the time of an entry.
_DENSE_SPEED = 2
#: Where no dense method could take over, an iteration gets so many products in a round.
_MOST_PRODUCTS = 20_000


@dataclass
class Workspace:
    matrix: LinearMap
    #: That of x.
    dtype: np.dtype[Any]
    indices: Indices
    columns: Columns
    #: The norm, on the held columns.
    atoms: SeparableNorm
    statistics: RoundStatistics
    #: Whether a rough solution of the present problem will do.
    rough: bool = False
    #: The eps that its last dual point called for, or 0. The next is likely to call for the same.
    eps: float = 0.0
    #: Whether an iteration has proved slower than a dense method in this round.
    outrun: bool = False
    #: That of the last problem. Its neighbour on a path goes on from there.
    descent: Descent | None = field(default=None, init=False)
    #: That of a loss whose curvature is the same all along the path.
    hessian: Array | None = field(default=None, init=False)
    #: The part on which a dense method has solved the last problem.
    core: "Workspace | None" = field(default=None, init=False)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def thorough(self) -> bool:
        """The first remedy for an idle round is a more accurate solution."""
        return self.statistics.idle > 0

    @property
    def factorising(self) -> bool:
        """The second is a dense method."""
        return self.outrun or self.statistics.idle > 1

    @property
    def longest(self) -> float:
        """The ‖y‖₂ at which a dual point that is feasible on these columns goes too deep."""
        return DEPTH / self.statistics.inactive_max if self.statistics.inactive_max else math.inf

    @cached_property
    def dense(self) -> FullPrecisionColumns:
        return FullPrecisionColumns(
            self.indices, self.columns.lines().astype(self.dtype, copy=False)
        )

    @property
    def dense_fits(self) -> bool:
        return self.fits(len(self))

    def fits(self, count: int) -> bool:
        """A dense copy of so many, its basis and some square matrices, in what the columns leave."""
        length, itemsize = self.columns.length, self.dtype.itemsize
        size = 2 * count * length * itemsize + count * count * itemsize**2
        return count <= _MOST_DENSE and size <= max(self.matrix.capacity // 2, _ALWAYS_FITS)

    def dense_cost(self, count: int, steps: int, rows: int) -> float:
        """Of a dense method on so many columns, with so many steps on so many rows each. It may be ∞."""
        if not self.fits(count):
            return math.inf
        step = count * count * (rows / 2 + count / 6) / _DENSE_SPEED + 5 * OVERHEAD
        return count * count * self.columns.length / _DENSE_SPEED + steps * step

    @property
    def most_effort(self) -> float:
        """For where no dense method could take over."""
        return _MOST_PRODUCTS * (self.columns.cost + OVERHEAD)

    def narrowed(self, places: Indices) -> "Workspace":
        """With these of its columns alone."""
        columns, atoms = self.columns.subset(places), self.atoms.among(places)
        return replace(self, indices=self.indices[places], columns=columns, atoms=atoms)

    def spread(self, x: Array) -> Array:
        """With zeros for the columns that are not held."""
        return scattered(x, self.indices, self.matrix.shape[1])
