"""A sparse matrix whose entries come in no order, and do not fit in memory. It can only be ingested."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Never

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source


class Cells(NamedTuple):
    """Those that share a position are to be summed."""

    rows: Array
    columns: Array
    values: Array


class UnorderedSource(Source):
    def __init__(
        self,
        shape: tuple[int, int],
        cells: Callable[[], Iterator[Cells]],
        count: int,
        identity: SourceIdentity,
    ) -> None:
        """It has at most `count` entries."""
        self.shape, self.dtype, self.cells, self.count = shape, np.dtype(float), cells, count
        self.costs, self.identity = Costs(shape, grain=shape), identity

    @property
    def is_sparse(self) -> bool:
        return True

    def _refuse(self, *_: object) -> Never:
        raise InputError(
            f"{self.identity.location} does not fit the memory budget, and cannot be read in place; "
            "copy it with mpdist ingest, or raise --memory (memory= in Python)"
        )

    product = lines = moments = _refuse  # type: ignore[assignment]
