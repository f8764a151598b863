"""The interface of a matrix source.

Vectors travel in stacks, one vector a row, so that a single read serves several products. An empty
stack asks for nothing. A *line* is a row (axis 0) or a column (axis 1).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._samples import Factored
from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.moments import Moments
from mpdist.sources.windows import ROWS, Axis, Window
from mpdist.storage.location import Location

#: How the work on a set of lines is shared out: each line cut into spans; whole lines dealt out; or
#: by the windows of a pass, whose blocks may be cached.
LineSplit: TypeAlias = Literal["spans", "lines", "windows"]

#: In entries of a dense matrix in memory.
_TILE_COST = 1 << 25


class Source(ABC):
    """A matrix that can multiply any window of itself and hand out its lines."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    #: Windows start at multiples of these numbers of rows and columns.
    grain: tuple[int, int] = (1, 1)

    #: Whether a copy of this object works in another process.
    portable = True

    #: Where the matrix is stored, if it is.
    location: Location | None = None
    #: The name that picks it from the file there.
    array: str | None = None

    #: The location or spec and the array name from which it can be opened again, if it can.
    origin: tuple[Location | str, str | None] | None = None
    #: One for each row, if its file has them.
    labels: Array | None = None
    #: Whether `fingerprint` depends on the entries alone, and not on when they were written.
    self_describing = False

    #: The shape of the pieces that are read whole, or that take as long as if they were.
    chunks: tuple[int, int] = (1, 1)

    #: Whether passes offer the blocks that they read to the cache.
    caches_blocks = False

    #: What the source is, in a few words.
    kind: str

    def stamp(self) -> str:
        """Changes when the stored data does, as far as that can be told without reading it."""
        return self.location.stamp() if self.location else ""

    def fingerprint(self) -> str | None:
        """Two sources with the same fingerprint have the same entries. None promises nothing."""
        return self.opened_stamp if self.location and self.location.listable else None

    @cached_property
    def opened_stamp(self) -> str:
        """The stamp when the matrix was first opened."""
        return self.stamp()

    @property
    def opaque(self) -> bool:
        """Whether it might read from a place that mpdist does not know."""
        return self.location is None

    @property
    def whole(self) -> Window:
        return Window(range(self.shape[0]), range(self.shape[1]))

    @property
    def pass_cost(self) -> float:
        """The time of a pass, in entries of a dense matrix in memory."""
        return math.prod(self.shape) * (
            1.0 if not self.location else 10.0 if self.location.local else 100.0
        )

    @property
    def most_tiles(self) -> int:
        """Into how many jobs a pass can be cut before starting them costs a noticeable part."""
        return int(self.pass_cost / _TILE_COST)

    @abstractmethod
    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        """The stacks B·x and Bᵀ·y for B = A[window], summed in float64 in one reading of B.

        For a complex matrix, and only then, the stacks are complex and Bᵀ is the conjugate transpose.
        """

    @abstractmethod
    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        """The part `span` of the lines with these increasing `indices`, one line a row."""

    def combines(self, axis: Axis) -> bool:
        """Whether `combine` beats keeping these lines in a cache."""
        return False

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        """`weights @ lines(axis, indices, span)`, without the lines. Called only if `combines`."""
        raise NotImplementedError

    def factored(self, x: Factored) -> tuple[Array, int] | None:
        """The stack A·x and the entries that it is worth, if a low rank makes that quick here."""
        return None

    def moments(self, window: Window, cache: BlockCache) -> Moments:
        totals: dict[range, Moments] = {}
        for part, block in self._pieces(window, cache):
            own, earlier = Moments.of(block), totals.get(part.columns)
            totals[part.columns] = earlier.merged(own) if earlier else own
        return Moments(*np.hstack(list(totals.values())))

    def _pieces(self, window: Window, cache: BlockCache) -> Iterator[tuple[Window, Array]]:
        return ((part, self.read(part)) for part in window.blocks(self.read_shape(ROWS)))

    def line_split(self, axis: Axis) -> LineSplit:
        return "spans"

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        """How many entries must be read to get these lines."""
        if (side := self.chunks[axis]) == 1:
            return len(indices) * self.shape[1 - axis]
        starts = np.unique(indices // side) * side
        return int(np.minimum(side, self.shape[axis] - starts).sum()) * self.shape[1 - axis]

    def line_requests(self, axis: Axis, indices: Indices) -> int:
        """How many requests to storage these lines take."""
        across = -(-self.shape[1 - axis] // self.chunks[1 - axis])
        return len(np.unique(indices // self.chunks[axis])) * across if self.location else 0

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        """The time that these lines take, roughly, as a fraction of a pass."""
        return self.line_entries(axis, indices) / (self.shape[0] * self.shape[1])

    def read(self, window: Window) -> Array:
        """A[window] as a dense array."""
        rows = np.arange(window.rows.start, window.rows.stop)
        return self.lines(ROWS, rows, window.columns, BlockCache(0))

    def probe(self) -> Array:
        """A few entries, by which two readers can tell whether they see the same matrix."""
        corners = (
            [span[int(at * (len(span) - 1)) :][:8] for span in self.whole] for at in (0, 0.5, 1)
        )
        return np.concatenate([self.read(Window(*corner)).ravel() for corner in corners])

    def read_lines(self, axis: Axis, window: Window) -> Array:
        """A[window], transposed if its columns are wanted as lines."""
        indices = np.arange(window[axis].start, window[axis].stop)
        return self.lines(axis, indices, window[1 - axis], BlockCache(0))

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        """The shape of the blocks in which a band of these lines is best read."""
        return (64, 4096) if axis == ROWS else (4096, 64)

    def band_cost(self, axis: Axis, lines: int) -> float:
        """How many times the matrix is read, if it is read in bands of this many lines."""
        chunk = self.chunks[axis]
        return min(self.shape[axis], lines + chunk - math.gcd(lines, chunk)) / min(
            self.shape[axis], lines
        )


class InMemorySource(Source):
    """A source whose entries exist only in this process, so that workers must be sent theirs."""

    portable = False
    opaque = False

    @abstractmethod
    def part(self, window: Window) -> "InMemorySource":
        """A[window] as a source of its own."""

    @abstractmethod
    def copy(self) -> "InMemorySource":
        """The same matrix in memory of its own."""

    @abstractmethod
    def size(self, window: Window) -> int:
        """The bytes of `part(window)`."""


def not_finite(row: int, column: int, value: object) -> InputError:
    return InputError(f"A[{row}, {column}] is {value}; every entry of the matrix must be finite")
