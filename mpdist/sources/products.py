"""The arithmetic of a source.

Vectors travel in stacks, one vector a row, so that a single read serves several products. An empty
stack asks for nothing.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._samples import Factored
from mpdist.errors import InputError
from mpdist.sources import dense
from mpdist.sources.cache import BlockCache
from mpdist.sources.moments import Moments
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, panel_shape


class Products(ABC):
    """A matrix that can multiply any window of itself and hand out its lines."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    #: Whether all its entries are known to be of one size, with a mean of about 0.
    is_even = False

    @property
    def whole(self) -> Window:
        return Window(range(self.shape[0]), range(self.shape[1]))

    @abstractmethod
    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        """The stacks B·x and Bᵀ·y for B = A[window], summed in float64 in one reading of B.

        For a complex matrix, and only then, the stacks are complex and Bᵀ is the conjugate transpose.
        """

    @abstractmethod
    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        """The part `span` of the lines with these increasing `indices`, one line a row."""

    @abstractmethod
    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        """Of each column of B = A[window], also under a stack of weights; and the stack Bᵀ·y."""

    @property
    def stored_form(self) -> tuple[np.dtype[Any], float]:
        """The narrowest type that holds its entries exactly, and their unit in that type."""
        return dense.kernel_dtype(self.dtype), 1.0

    @property
    def stored_length(self) -> int:
        """How many of those a whole column takes."""
        return self.shape[0]

    def stored_columns(self, indices: Indices, span: range, cache: BlockCache) -> Array:
        """As `lines`, in the stored form."""
        return self.lines(COLUMNS, indices, span, cache).astype(self.stored_form[0], copy=False)

    @property
    def column_sizes(self) -> Array | None:
        """If its columns are read sparse, about how many entries each has."""
        return None

    @property
    def is_sparse(self) -> bool:
        return False

    @property
    def form(self) -> str:
        return "sparse" if self.is_sparse else "dense"

    def sparse_lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Any:
        """As `lines`, in CSR form. Called only if `is_sparse`."""
        raise NotImplementedError

    def blame(self, window: Window) -> "Entry | None":
        """An entry of the window that is not finite, if there is one."""
        for part in window.blocks(panel_shape(window.shape, 1 << 22)):
            block = self.read(part)
            if len(bad := np.argwhere(~np.isfinite(block))):
                row, column = bad[0]
                return Entry(part.rows[row], part.columns[column], block[row, column])
        return None

    def resident_columns(self) -> Any:
        """Aᵀ as a contiguous array or in CSR form, if this process holds it in the stored form."""
        return None

    def band_product(self, window: Window, y: Array, cache: BlockCache) -> Array:
        """The stack Bᵀ·y for a B = A[window] of few rows."""
        return self.product(window, np.zeros((0, len(window.columns))), y, cache)[1]

    def combines(self, axis: Axis) -> bool:
        """Whether `combine` beats keeping these lines in a cache."""
        return False

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        """`weights @ lines(axis, indices, span)`, without the lines. Called only if `combines`."""
        raise NotImplementedError

    def factored(self, x: Factored) -> tuple[Array, int] | None:
        """The stack A·x and the entries that it is worth, if a low rank makes that quick here."""
        return None

    def read(self, window: Window) -> Array:
        """A[window] as a dense array."""
        rows = np.arange(window.rows.start, window.rows.stop)
        return self.lines(ROWS, rows, window.columns, BlockCache(0))

    def read_lines(self, axis: Axis, window: Window) -> Array:
        """A[window], transposed if its columns are wanted as lines."""
        indices = np.arange(window[axis].start, window[axis].stop)
        return self.lines(axis, indices, window[1 - axis], BlockCache(0))


def diagonal_blocks(source: Products) -> Array:
    """A few entries, by which two readers can tell whether they see the same matrix.

    They are those of small blocks at the start, the middle and the end of the diagonal.
    """
    blocks = (
        [span[int(at * (len(span) - 1)) :][:8] for span in source.whole] for at in (0, 0.5, 1)
    )
    return np.concatenate([source.read(Window(*block)).ravel() for block in blocks])


class Entry(NamedTuple):
    row: int
    column: int
    value: object


class NotFiniteError(InputError):
    entry: Entry


def not_finite(row: int, column: int, value: object) -> NotFiniteError:
    error = NotFiniteError(
        f"A[{row}, {column}] is {value}; every entry of the matrix must be finite"
    )
    error.entry = Entry(int(row), int(column), value)
    return error
