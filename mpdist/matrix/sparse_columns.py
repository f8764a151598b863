"""Reading columns of a sparse matrix that is not in memory, in their sparse form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from mpdist._arrays import Indices, wide
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import LISTED, JobResult, Patch
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import ColumnBlock, Source
from mpdist.sources.windows import COLUMNS, Window


@dataclass(frozen=True)
class _ListEntries(Job):
    """For each entry of these columns in the window: which of them it is in, its row and its value."""

    name = "lines"
    indices: Indices

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        first, stop = np.searchsorted(self.indices, [window.columns.start, window.columns.stop])
        if first == stop:
            return (None,)
        block, part, cache = source.within_block(window, cache)
        indices = self.indices[first:stop] - window.columns.start + part.columns.start
        own = block.sparse_lines(COLUMNS, indices, window.rows, cache).tocoo()
        return (
            Patch(
                LISTED,
                np.column_stack([own.row + first, own.col + window.rows.start, own.data]).astype(
                    float
                ),
            ),
        )


def read_here(source: Source, indices: Indices, cache: BlockCache) -> Any:
    """As `read`, on this thread."""
    own = source.sparse_lines(COLUMNS, indices, source.whole.rows, cache).astype(wide(source.dtype))
    own.sum_duplicates()
    return own


def read(engine: Engine, block: ColumnBlock, indices: Indices) -> Any:
    """These of the block, one a row, in float64. The threads of a pass share any scan that it takes."""
    source, wanted = block.source, indices + block.columns.start
    if source.costs.line_split(COLUMNS) != "windows":
        return read_here(source, indices, BlockCache(0))
    (patch,) = engine.sum_over_tiles(lambda window: _ListEntries(window, wanted))
    assert patch is not None
    places = patch.values[:, :2].T.astype(np.int32 if source.shape[0] < 2**31 else np.int64)
    return scipy.sparse.csr_array(
        (patch.values[:, 2], tuple(places)), (len(indices), source.shape[0])
    )
