"""What reading costs where each row, or each column, is stored as one range of bytes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Indices
from mpdist.sources.blocked import BlockCosts
from mpdist.sources.windows import Axis

#: Two wanted lines are read together if at most this many bytes lie between them. In a bucket, a
#: request costs more than a good many bytes.
GAP_BYTES = {"disk": 8 << 10, "network": 128 << 10}


class StoredLines(NamedTuple):
    line_bytes: int
    #: The lines in a block. No request spans two blocks.
    block_lines: int


@dataclass(frozen=True, kw_only=True)
class ByteRangeCosts(BlockCosts):
    """Lines along any other axis take a request for each block that they cross."""

    stored_lines: Mapping[Axis, StoredLines]

    def stretches(self, axis: Axis, indices: Indices) -> list[slice]:
        """The stretches of `indices` that one request each reads."""
        line_bytes, block_lines = self.stored_lines[axis]
        gap = GAP_BYTES[self.medium] // line_bytes
        apart = (np.diff(indices) > gap + 1) | (np.diff(indices // block_lines) > 0)
        edges = [0, *(np.flatnonzero(apart) + 1).tolist(), len(indices)] if len(indices) else []
        return list(map(slice, edges, edges[1:]))

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        if axis not in self.stored_lines:
            return super().line_entries(axis, indices)
        numbers, stretches = indices.tolist(), self.stretches(axis, indices)
        counts = (numbers[stretch.stop - 1] - numbers[stretch.start] + 1 for stretch in stretches)
        return int(sum(counts)) * self.shape[1 - axis]

    def line_requests(self, axis: Axis, indices: Indices) -> int:
        if axis in self.stored_lines:
            return len(self.stretches(axis, indices))
        across = -(-self.shape[1 - axis] // self.block_shape[1 - axis])
        return len(np.unique(indices // self.block_shape[axis])) * across

    def band_cost(self, axis: Axis, lines: int) -> float:
        return 1.0 if axis in self.stored_lines else super().band_cost(axis, lines)
