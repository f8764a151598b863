"""A tall matrix, and a vector beside it, through their Gram matrix: one pass makes them square.

The Gram matrix is never formed, since that would square the condition number, and a large mean would
swamp the rest of its column. Each band of rows is folded into a triangular factor of it instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mpdist._arrays import Array, Vector
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.operator import Operator
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Window, as_slice

#: A direction in which the columns, scaled to norm 1, have less than this is rounding error.
_NEGLIGIBLE = 1e-12
#: A factorisation does about this many multiplications in the time that a pass takes for an entry.
_SPEED = 5
#: It is worth this many passes, which is about the fewest that a streaming method takes.
_WORTH = 200
_MOST_COLUMNS = 2000


def pays(matrix: Operator) -> bool:
    (m, n), room = matrix.shape, matrix.capacity
    fits = matrix.has_lines and n <= _MOST_COLUMNS and 100 * n * n <= room
    return fits and m >= 4 * (n + 1) and m * n * n / _SPEED <= _WORTH * matrix.pass_cost


def _folded(triangle: Array, rows: Array) -> Array:
    rows = np.asfortranarray(rows, float)
    folded = lapack.dtpqrt(0, min(32, len(triangle)), triangle, rows, overwrite_b=True)[0]
    return np.asarray(folded)


@dataclass(frozen=True)
class _Factorise(Job):
    """On a window of whole rows. `vector` is cut to it."""

    name = "pass"
    vector: Vector
    band: int

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        n = window.shape[1]
        triangle = np.zeros((n + 1, n + 1), order="F")
        for rows, block in source.row_bands(window, cache):
            own = self.vector[as_slice(rows, window.rows.start)]
            for part in (slice(at, at + 2048) for at in range(0, len(rows), 2048)):
                triangle = _folded(triangle, np.column_stack([block[part], own[part]]))
        place = range(self.band * (n + 1), (self.band + 1) * (n + 1))
        return (Patch(Window(place, range(n + 1)), triangle),)


class SquareRoot:
    """A square [B c] with the Gram matrix of [A vector], so that ‖Bx + c‖₂ = ‖Ax + vector‖₂.

    It is the symmetric root, which does not depend on how the rows were divided among the threads.
    """

    def __init__(self, matrix: Operator, vector: Vector) -> None:
        def job(index: int, jobs: int, window: Window) -> _Factorise:
            return _Factorise(window, vector[as_slice(window.rows)], index)

        self._matrix, self._vector = matrix, vector
        matrix.spend_pass()
        patch = matrix.engine.sum_over_bands(ROWS, job)[0]
        assert patch is not None
        norms = np.linalg.norm(patch.values, axis=0)
        self._units = np.where(norms, norms, 1)
        values, vectors = np.linalg.svd(patch.values / self._units, full_matrices=False)[1:]
        self._values, self._vectors = values[values > _NEGLIGIBLE], vectors[values > _NEGLIGIBLE]
        root = (self._vectors.T * self._values) @ self._vectors * norms
        self.matrix, self.vector = np.ascontiguousarray(root[:, :-1]), root[:, -1].copy()

    def expanded(self, y: Vector) -> Vector:
        """The vector over A's rows that has the same products as y, and no larger norm. One pass."""
        weights = (self._vectors @ y / self._values) @ self._vectors / self._units
        image = self._matrix.full_pass(weights[None, :-1], np.zeros((0, len(self._vector))))[0]
        return np.asarray(image[0] + weights[-1] * self._vector)
