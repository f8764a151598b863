"""A sparse matrix that lies in three arrays, as SciPy, AnnData and MATLAB store it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import StoreError
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.compressed import CompressedCosts, CompressedSource, band_edges
from mpdist.sources.costs import medium_of
from mpdist.sources.dense import kernel_dtype
from mpdist.sources.formats import loading
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.windows import ROWS, Axis
from mpdist.storage.location import Location


class Arrays(NamedTuple):
    location: Location
    shape: tuple[int, ...]
    #: The axis whose lines are compressed.
    axis: Axis
    starts: Array
    #: Picklable. Gives the values and the places of the entries from one number up to another.
    read: Callable[[int, int], tuple[Array, Array]]
    #: Whether reading is quick only where the last read has ended.
    in_order: bool = False

    def damaged(self, problem: str) -> StoreError:
        return StoreError(
            f"cannot read {self.location} as a sparse matrix: {problem}; copy or save it again"
        )

    def lines(self, starts: Indices) -> Lines:
        values, places = self.read(int(starts[0]), int(starts[-1]))
        if (values.ndim, places.ndim) != (1, 1) or values.dtype.kind not in "biufc":
            raise self.damaged("its entries are not flat arrays of numbers")
        if places.dtype.kind not in "iu":
            raise self.damaged("its indices are not integers")
        kind = values.dtype if values.dtype.kind == "c" else kernel_dtype(values.dtype)
        places = places.astype(places.dtype.newbyteorder("="), copy=False)
        lines = Lines(values.astype(kind, copy=False), places, starts - starts[0])
        if problem := lines.problem(self.shape[1 - self.axis]):
            raise self.damaged(problem)
        return lines


class StreamedSource(CompressedSource):
    def __init__(self, arrays: Arrays, dtype: np.dtype[np.generic], kind: str) -> None:
        self._arrays, self.dtype, self.shape = arrays, dtype, _checks.matrix_shape(arrays.shape)
        starts, medium = arrays.starts, medium_of(arrays.location)
        self.costs = CompressedCosts.of(
            self.shape, {arrays.axis: starts}, band_edges(starts), medium, False
        )
        if arrays.in_order:
            self.costs = replace(self.costs, read_ahead=0)
        self.identity = SourceIdentity(kind, arrays.location, form="sparse")

    def stretch(self, axis: Axis, span: range) -> Lines:
        lines = self._arrays.lines(self._arrays.starts[span.start : span.stop + 1])
        if not (own := lines.matrix(self.shape[1 - axis])).has_canonical_format:
            own = own.astype(float)
            own.sum_duplicates()
        return Lines.of(own)


def open_arrays(arrays: Arrays, memory: int, kind: str) -> Source:
    """Loaded if it fits, and otherwise read in place."""
    shape, starts = _checks.matrix_shape(arrays.shape), arrays.starts
    if starts.dtype.kind not in "iu" or starts.shape != (shape[arrays.axis] + 1,):
        raise arrays.damaged("its pointers do not go with its shape")
    if (starts := starts.astype(np.int64))[0] or (np.diff(starts) < 0).any():
        raise arrays.damaged("indptr must start at 0, and must not decrease")
    arrays = arrays._replace(starts=starts)
    dtype = arrays.lines(np.zeros(1, np.int64)).values.dtype
    size = loading.sparse_size(shape, int(starts[-1]))
    if not loading.fits(size, memory) and dtype.kind != "c":
        return StreamedSource(arrays, dtype, kind)
    loading.require_room(arrays.location, size, memory, "a complex one is always held in memory")
    matrix = arrays.lines(starts).matrix(shape[1 - arrays.axis])
    return SparseSource(matrix if arrays.axis == ROWS else matrix.T, copy=False)
