"""What reading a source costs, and so how work on it is best divided.

Costs are counted from shapes and never timed, so that equal seeds give equal runs. No entry is read
to find them.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

import numpy as np

from mpdist._arrays import Indices
from mpdist.sources.windows import Axis
from mpdist.storage.location import Location

#: Where entries come from. Computed ones count as being in memory.
Medium: TypeAlias = Literal["memory", "disk", "network"]

#: How the work on a set of lines is divided among threads: each line into spans; into whole lines; or
#: by the windows of a pass, whose blocks may be cached.
LineSplit: TypeAlias = Literal["spans", "lines", "windows"]

#: The time of an entry in a pass, and of starting a job, in entries of a dense matrix in memory.
_ENTRY_COST: dict[Medium, float] = {"memory": 1.0, "disk": 10.0, "network": 100.0}
_TILE_COST = 1 << 25


def medium_of(location: Location | None) -> Medium:
    return "memory" if location is None else "disk" if location.local else "network"


@dataclass(frozen=True)
class Costs:
    """The defaults are those of a matrix whose entries cost the same in any order.

    A source sets the fields in which it differs. A pair has one value for rows and one for columns.
    """

    shape: tuple[int, int]
    _: KW_ONLY
    medium: Medium = "memory"
    #: The shape of the rectangles that are read whole, or that take as long as if they were.
    chunks: tuple[int, int] = (1, 1)
    #: Windows start at multiples of these numbers of rows and columns.
    grain: tuple[int, int] = (1, 1)
    #: Whether passes offer the blocks that they read to the cache.
    caches_blocks: bool = False
    #: The time of an entry in a pass, against the usual time on its medium.
    pass_penalty: float = 1.0
    #: The time of an entry in a line, against its time in a pass.
    line_penalties: tuple[float, float] = (1.0, 1.0)
    #: The fixed time of reading any lines at all, as a fraction of a pass.
    line_overhead: float = 0.0
    line_splits: tuple[LineSplit, LineSplit] = ("spans", "spans")
    #: The shape of the blocks in which a band of lines is best read, where that matters.
    read_shapes: tuple[tuple[int, int], tuple[int, int]] | None = None

    @property
    def stored(self) -> bool:
        """Whether reading waits for storage."""
        return self.medium != "memory"

    @property
    def pass_cost(self) -> float:
        """The time of a pass, in entries of a dense matrix in memory."""
        return math.prod(self.shape) * _ENTRY_COST[self.medium] * self.pass_penalty

    @property
    def most_tiles(self) -> int:
        """Into how many jobs a pass can be divided before starting them costs a noticeable part."""
        return int(self.pass_cost / _TILE_COST)

    def line_split(self, axis: Axis) -> LineSplit:
        return self.line_splits[axis]

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        """How many entries must be read to get these lines."""
        if (side := self.chunks[axis]) == 1:
            return len(indices) * self.shape[1 - axis]
        starts = np.unique(indices // side) * side
        return int(np.minimum(side, self.shape[axis] - starts).sum()) * self.shape[1 - axis]

    def line_requests(self, axis: Axis, indices: Indices) -> int:
        """How many requests to storage these lines take."""
        across = -(-self.shape[1 - axis] // self.chunks[1 - axis])
        return len(np.unique(indices // self.chunks[axis])) * across if self.stored else 0

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        """The time that these lines take, roughly, as a fraction of a pass."""
        read = self.line_entries(axis, indices) / (self.shape[0] * self.shape[1])
        return self.line_penalties[axis] * read + self.line_overhead * bool(len(indices))

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        return (self.read_shapes or ((64, 4096), (4096, 64)))[axis]

    def band_cost(self, axis: Axis, lines: int) -> float:
        """How many times the matrix is read, if it is read in bands of this many lines."""
        chunk, count = self.chunks[axis], self.shape[axis]
        return min(count, lines + chunk - math.gcd(lines, chunk)) / min(count, lines)
