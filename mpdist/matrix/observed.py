"""Products between thin factors and the observed cells of a matrix, on threads or on workers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from mpdist._arrays import Array, Indices, Vector, plain
from mpdist._jit import kernel, summing_kernel
from mpdist.execution.budget import default_memory
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.matrix import engine_of
from mpdist.matrix.opening import open_matrix
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import Window, as_slice

#: The steps of conjugate gradients for the regression of one row.
_FIT_STEPS = 4


@dataclass(frozen=True)
class _OnCells(Job):
    """With `values` on the cells, one product with a factor. Without, the cells of left·rightᵀ."""

    name = "pass"
    cells: range
    values: Vector | None
    #: Cut to the window's rows.
    left: Array | None
    right: Array | None
    #: With all three, `left` is a start, and each row's regression has this ridge.
    ridge: float = 0.0

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        assert isinstance(source, SparseSource)
        starts, columns = source.pattern(window.rows)
        if self.values is None:
            assert self.left is not None
            assert self.right is not None
            found = _sample(starts, columns, plain(self.left), plain(self.right))
            return (Patch(Window(self.cells, range(1)), found[:, None]),)
        if self.right is not None:
            data = starts, columns, plain(self.values), plain(self.right)
            found = (
                _forward(*data) if self.left is None else _fit(*data, plain(self.left), self.ridge)
            )
            return (Patch(Window(self.window.rows, range(found.shape[1])), found),)
        assert self.left is not None
        found = _backward(starts, columns, plain(self.values), plain(self.left), source.shape[1])
        return (Patch(Window(*map(range, found.shape)), found),)


def _by_rows(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Indices:
    """The order of `numpy.lexsort`, by two counting sorts."""
    order = _counted(columns, np.arange(len(rows)), shape[1])
    return _counted(rows[order], order, shape[0])


@kernel
def _counted(keys: Indices, items: Indices, size: int) -> Indices:
    places, out = np.zeros(size + 1, np.int64), np.empty_like(items)
    for key in keys:
        places[key + 1] += 1
    places = np.cumsum(places)
    for at in range(len(keys)):
        out[places[keys[at]]] = items[at]
        places[keys[at]] += 1
    return out


def fits_whole(size: int) -> bool:
    return size <= 1 << 27 or size <= default_memory()


class Observed:
    """The cells are sorted by row. `order` says which observation each one is."""

    def __init__(
        self, shape: tuple[int, int], rows: Indices, columns: Indices, client: Any
    ) -> None:
        self.shape, self.order = shape, _by_rows(rows, columns, shape)
        self._client = client
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=shape[0]))])
        pattern = scipy.sparse.csr_array(
            (np.ones(len(rows)), columns[self.order], self._starts), shape
        )
        self._engine = engine_of(open_matrix(pattern, client=client))
        #: The budget of one process.
        self.memory = self._engine.memory

    def close(self) -> None:
        self._engine.close()

    def transposed(self) -> "Observed":
        """Its `order` refers to the sorted cells of this one."""
        rows = np.repeat(np.arange(self.shape[0]), np.diff(self._starts))
        source = self._engine.source
        assert isinstance(source, SparseSource)
        columns = source.pattern(range(self.shape[0]))[1].astype(np.int64)
        return Observed(self.shape[::-1], columns, rows, self._client)

    def _run(
        self, values: Vector | None, left: Array | None, right: Array | None, ridge: float = 0.0
    ) -> Array:
        right = None if right is None else plain(right)

        def job(window: Window) -> _OnCells:
            cells = range(self._starts[window.rows.start], self._starts[window.rows.stop])
            own = None if values is None else values[as_slice(cells)]
            rows = None if left is None else left[as_slice(window.rows)]
            return _OnCells(window, cells, own, rows, right, ridge)

        patch = self._engine.sum_over_tiles(job)[0]
        assert patch is not None
        return patch.values

    def entries(self, left: Array, right: Array) -> Vector:
        return plain(self._run(None, left, right)).ravel()

    def times(self, values: Vector, right: Array) -> Array:
        return self._run(values, None, right)

    def transposed_times(self, values: Vector, left: Array) -> Array:
        return self._run(values, left, None)

    def fitted(self, values: Vector, start: Array, right: Array, ridge: float) -> Array:
        """Nearly the `left` that minimises ‖entries(left, right) − values‖² + ridge·‖left‖²."""
        return self._run(values, start, right, ridge)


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


@summing_kernel
def _fit(
    starts: Indices, columns: Indices, values: Vector, right: Array, start: Array, ridge: float
) -> Array:
    """Conjugate gradients with Jacobi's preconditioner, on a copy of the rows that a row meets."""
    out, rank = start.copy(), right.shape[1]
    longest = (starts[1:] - starts[:-1]).max()
    design, image = np.empty((rank, longest)), np.empty(longest)
    slope, diagonal, direction = np.empty(rank), np.empty(rank), np.empty(rank)
    misfit = np.empty(longest)
    for i in range(len(out)):
        first, count, before = starts[i], starts[i + 1] - starts[i], np.inf
        for at in range(count):
            other, total = right[columns[first + at]], values[first + at]
            for k in range(rank):
                design[k, at] = other[k]
                total -= other[k] * out[i, k]
            misfit[at] = total
        for k in range(rank):
            total = ridge
            for at in range(count):
                total += design[k, at] ** 2
            diagonal[k], direction[k] = total, 0.0
        for _ in range(min(rank, _FIT_STEPS)):
            size = curvature = 0.0
            for k in range(rank):
                total = -ridge * out[i, k]
                for at in range(count):
                    total += design[k, at] * misfit[at]
                slope[k] = total
                size += total**2 / diagonal[k]
            if not size > 1e-300:
                break
            image[:count], along = 0.0, 0.0
            for k in range(rank):
                direction[k] = own = slope[k] / diagonal[k] + size / before * direction[k]
                curvature += ridge * own**2
                along += own * slope[k]
                for at in range(count):
                    image[at] += own * design[k, at]
            for at in range(count):
                curvature += image[at] ** 2
            if not curvature > 0:
                break
            length, before = along / curvature, size
            for k in range(rank):
                out[i, k] += length * direction[k]
            for at in range(count):
                misfit[at] -= length * image[at]
    return out
