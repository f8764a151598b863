"""A source of a matrix: its products, with their costs and its identity."""

from abc import abstractmethod

from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.products import Products
from mpdist.sources.windows import ROWS, Window


class Source(Products):
    """A subclass sets `shape`, `dtype`, `costs` and `identity`, and writes `product` and `lines`.

    A portable source is pickled to the workers, with its costs and identity.
    """

    costs: Costs
    identity: SourceIdentity

    def moments(self, window: Window, cache: BlockCache) -> Moments:
        parts = window.blocks(self.costs.read_shape(ROWS))
        return Moments.of_blocks((part, self.read(part)) for part in parts)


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
