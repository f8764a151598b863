"""A matrix given by the user's own formula."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist.errors import InputError
from mpdist.sources.blocked import BlockCosts, BlockSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.windows import ROWS, Axis, Window, aligned_spans, as_slice

#: Small enough that the temporaries of a NumPy formula stay in the processor's cache.
_BLOCK_SHAPE = (256, 1024)
#: A formula takes a few NumPy operations for each entry.
_PASS_PENALTY = 30.0


class FormulaSource(BlockSource):
    def __init__(
        self, shape: tuple[int, int], entries: Callable[[Indices, Indices], ArrayLike]
    ) -> None:
        self.shape = _checks.matrix_shape(shape)
        if not callable(entries):
            raise InputError(f"entries must be a function of (rows, cols), not {entries!r}")
        self._entries = entries
        # Other blocks may be of a wider type than the first, so no narrower one can be promised.
        corner = self._call(np.arange(min(2, self.shape[0])), np.arange(min(3, self.shape[1])))
        self.dtype = wide(corner.dtype)
        self.costs = BlockCosts(self.shape, block_shape=_BLOCK_SHAPE, pass_penalty=_PASS_PENALTY)
        self.identity = SourceIdentity("formula")

    def _call(self, rows: Indices, columns: Indices) -> Array:
        block = np.asarray(self._entries(rows.copy(), columns.copy()))
        if block.shape != (len(rows), len(columns)):
            raise InputError(
                f"entries(rows, cols) must return a block of shape {(len(rows), len(columns))}, "
                f"not {block.shape}; broadcast with rows[:, None] and cols[None, :]"
            )
        _checks.numeric_dtype("the block from entries(rows, cols)", block.dtype)
        return block

    def _evaluate(self, rows: Indices, columns: Indices) -> Array:
        block = self._call(rows, columns)
        if wide(block.dtype, self.dtype) != self.dtype:
            raise InputError("entries(rows, cols) returned a complex block after a real one")
        return block

    def read(self, window: Window) -> Array:
        # A copy, because a formula may hand out the same buffer again.
        block = self._evaluate(*(np.arange(span.start, span.stop) for span in window))
        return np.array(block, self.dtype if self.dtype.kind == "c" else None)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        out = np.empty((len(indices), len(span)), self.dtype)
        for part in aligned_spans(span, max(1, _BLOCK_SHAPE[0] * _BLOCK_SHAPE[1] // len(indices))):
            along = np.arange(part.start, part.stop)
            out[:, as_slice(part, span.start)] = (
                self._evaluate(indices, along) if axis == ROWS else self._evaluate(along, indices).T
            )
        return out


def generated(
    shape: tuple[int, int], entries: Callable[[Indices, Indices], ArrayLike]
) -> FormulaSource:
    """A matrix whose entries are computed by a formula, a block at a time, and never stored whole.

    Args:
        shape: The numbers of rows and of columns of the matrix.
        entries: The formula. It takes two 1-D integer arrays `rows` and `cols`, and returns the block
            A[rows][:, cols]. An entry must depend on its position alone. The function runs on
            several threads at once, and is sent to the workers if there are any.

    Returns:
        A source of the matrix, to pass to `open_matrix`, to `ingest`, or to a problem as its matrix.

    Examples:
        >>> table = mpdist.generated((3, 4), lambda rows, cols: np.outer(rows + 1, cols + 1))
        >>> mpdist.open_matrix(table).rows([2])
        array([[ 3.,  6.,  9., 12.]])
    """
    return FormulaSource(shape, entries)
