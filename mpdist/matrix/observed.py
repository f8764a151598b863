"""Products between thin factors and the observed cells of a matrix, on threads or on workers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from mpdist._arrays import Array, Indices, Vector, plain
from mpdist._jit import summing_kernel
from mpdist.execution.budget import default_memory
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.matrix import engine_of
from mpdist.matrix.opening import open_matrix
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import Window, as_slice


@dataclass(frozen=True)
class _OnCells(Job):
    """With `values` on the cells, one product with a factor. Without, the cells of left·rightᵀ."""

    name = "pass"
    cells: range
    values: Vector | None
    #: Cut to the window's rows.
    left: Array | None
    right: Array | None

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        assert isinstance(source, SparseSource)
        starts, columns = source.pattern(window.rows)
        if self.values is None:
            assert self.left is not None
            assert self.right is not None
            found = _sample(starts, columns, plain(self.left), plain(self.right))
            return (Patch(Window(self.cells, range(1)), found[:, None]),)
        if self.right is not None:
            found = _forward(starts, columns, plain(self.values), plain(self.right))
            return (Patch(Window(self.window.rows, range(found.shape[1])), found),)
        assert self.left is not None
        found = _backward(starts, columns, plain(self.values), plain(self.left), source.shape[1])
        return (Patch(Window(*map(range, found.shape)), found),)


def fits_whole(size: int) -> bool:
    return size <= 1 << 27 or size <= default_memory()


class Observed:
    """The cells are sorted by row. `order` says which observation each one is."""

    def __init__(
        self, shape: tuple[int, int], rows: Indices, columns: Indices, client: Any
    ) -> None:
        self.shape, self.order = shape, np.lexsort((columns, rows))
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=shape[0]))])
        pattern = scipy.sparse.csr_array(
            (np.ones(len(rows)), columns[self.order], self._starts), shape
        )
        self._engine = engine_of(open_matrix(pattern, client=client))
        #: The budget of one process.
        self.memory = self._engine.memory

    def close(self) -> None:
        self._engine.close()

    def _run(self, values: Vector | None, left: Array | None, right: Array | None) -> Array:
        right = None if right is None else plain(right)

        def job(window: Window) -> _OnCells:
            cells = range(self._starts[window.rows.start], self._starts[window.rows.stop])
            own = None if values is None else values[as_slice(cells)]
            return _OnCells(
                window, cells, own, None if left is None else left[as_slice(window.rows)], right
            )

        patch = self._engine.sum_over_tiles(job)[0]
        assert patch is not None
        return patch.values

    def entries(self, left: Array, right: Array) -> Vector:
        return plain(self._run(None, left, right)).ravel()

    def times(self, values: Vector, right: Array) -> Array:
        return self._run(values, None, right)

    def transposed_times(self, values: Vector, left: Array) -> Array:
        return self._run(values, left, None)


@summing_kernel
def _sample(starts: Indices, columns: Indices, left: Array, right: Array) -> Vector:
    out = np.empty(len(columns))
    for i in range(len(left)):
        for at in range(starts[i], starts[i + 1]):
            total, other = 0.0, right[columns[at]]
            for k in range(len(other)):
                total += left[i, k] * other[k]
            out[at] = total
    return out


@summing_kernel
def _forward(starts: Indices, columns: Indices, values: Vector, right: Array) -> Array:
    out = np.zeros((len(starts) - 1, right.shape[1]))
    for i in range(len(out)):
        for at in range(starts[i], starts[i + 1]):
            row, other, value = out[i], right[columns[at]], values[at]
            for k in range(len(row)):
                row[k] += value * other[k]
    return out


@summing_kernel
def _backward(starts: Indices, columns: Indices, values: Vector, left: Array, size: int) -> Array:
    out = np.zeros((size, left.shape[1]))
    for i in range(len(left)):
        for at in range(starts[i], starts[i + 1]):
            row, other, value = out[columns[at]], left[i], values[at]
            for k in range(len(row)):
                row[k] += value * other[k]
    return out
