"""A source of a matrix: its products, with their costs and its identity."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from mpdist import _clock
from mpdist._arrays import Array, Indices
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.products import Products
from mpdist.sources.windows import ROWS, Window, aligned_spans

#: Rows are read in bands of about this many entries, unless their chunks are larger.
_BAND = 1 << 18


class ColumnBlock(NamedTuple):
    """Neighbouring columns of a matrix, which are a source of their own."""

    number: int
    columns: range
    source: "Source"

    def placed(self, window: Window) -> Window:
        """A window of the block as one of the matrix."""
        return Window(window.rows, self.columns[window.columns.start : window.columns.stop])


def split_columns(
    blocks: Sequence[ColumnBlock], indices: Indices
) -> Iterator[tuple[ColumnBlock, slice, Indices]]:
    """Each block that has some of these increasing columns, which they are, and their numbers there."""
    for block in blocks:
        first, stop = np.searchsorted(indices, [block.columns.start, block.columns.stop])
        if first < stop:
            yield block, slice(first, stop), indices[first:stop] - block.columns.start


class Source(Products):
    """A subclass sets `shape`, `dtype`, `costs` and `identity`, and writes `product` and `lines`.

    A portable source is pickled to the workers, with its costs and identity.
    """

    costs: Costs
    identity: SourceIdentity

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.costs.chunks) * self.dtype.itemsize

    @property
    def column_blocks(self) -> Sequence[ColumnBlock]:
        """Those of a stack. Any other source is its own one block."""
        return [ColumnBlock(0, self.whole.columns, self)]

    def cache_of(self, block: ColumnBlock, cache: BlockCache) -> BlockCache:
        """The part of its cache that belongs to this block."""
        return cache

    def within_block(
        self, window: Window, cache: BlockCache
    ) -> tuple["Source", Window, BlockCache]:
        """For a window that lies in one block: that block's source, the window there, and its cache."""
        return self, window, cache

    def is_same(self, other: "Source") -> bool:
        """Whether the two were opened from one matrix."""
        marks = [
            (own.origin, own.token, own.opened_stamp) for own in (self.identity, other.identity)
        ]
        return other is self or (marks[0] == marks[1] and bool(marks[0][0] or marks[0][1]))

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        parts = window.blocks(self.costs.read_shape(ROWS))
        return Moments.of_blocks(window, ((part, self.read(part)) for part in parts), y, weights)

    def row_bands(self, window: Window, cache: BlockCache) -> Iterator[tuple[range, Array]]:
        """The window in bands of whole rows, each read once."""
        side = self.costs.read_shape(ROWS)[0]
        for rows in aligned_spans(window.rows, side * -(-_BAND // (side * window.shape[1]))):
            with _clock.reading() if self.costs.stored else nullcontext():
                band = self.read_lines(ROWS, Window(rows, window.columns))
            yield rows, band


class InMemorySource(Source):
    """A source whose entries exist only in this process, so that workers must be sent theirs."""

    @abstractmethod
    def part(self, window: Window) -> "InMemorySource":
        """A[window] as a source of its own."""

    @abstractmethod
    def copy(self) -> "InMemorySource":
        """The same matrix in memory of its own."""

    @abstractmethod
    def size(self, window: Window) -> int:
        """The bytes of `part(window)`."""
