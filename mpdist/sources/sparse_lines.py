"""Lines of a sparse matrix in compressed form, and the arithmetic on them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from mpdist._arrays import Array, Indices
from mpdist._jit import kernel
from mpdist.sources.moments import Moments


class Lines(NamedTuple):
    """Line i has the entries from starts[i] up to starts[i + 1]. The arrays may be strided."""

    values: Array
    #: Where each entry is in its line.
    places: Array
    starts: Array

    @staticmethod
    def of(matrix: Any) -> "Lines":
        """The rows of a CSR matrix, or the columns of a CSC one."""
        return Lines(matrix.data, matrix.indices, matrix.indptr)

    @staticmethod
    def joined(parts: Sequence["Lines"], dtype: DTypeLike) -> "Lines":
        """Whole ones, end to end. There may be none."""
        counts = np.concatenate([[0], *(np.diff(own.starts) for own in parts)])
        values = np.concatenate([np.zeros(0, dtype), *(own.values for own in parts)])
        places = np.concatenate([np.zeros(0, np.int32), *(own.places for own in parts)])
        return Lines(values, places, np.cumsum(counts))

    @property
    def nbytes(self) -> int:
        return sum(own.nbytes for own in self)

    def band(self, span: range) -> "Lines":
        return self._replace(starts=self.starts[span.start : span.stop + 1])

    def picked(self, indices: Indices) -> "Lines":
        starts = np.append(0, np.cumsum(self.starts[indices + 1] - self.starts[indices]))
        own = Lines(
            np.empty(starts[-1], self.values.dtype), np.empty(starts[-1], self.places.dtype), starts
        )
        _pick(self, indices, own)
        return own

    def matrix(self, length: int) -> Any:
        """In CSR form, one line a row."""
        own = slice(self.starts[0], self.starts[-1])
        kind = np.int32 if max(length, len(self.starts), own.stop - own.start) < 2**31 else np.int64
        parts = (
            np.ascontiguousarray(self.values[own]),
            self.places[own].astype(kind),
            (self.starts - self.starts[0]).astype(kind),
        )
        return scipy.sparse.csr_array(parts, shape=(len(self.starts) - 1, length))

    def problem(self, length: int) -> str | None:
        """What would send a kernel, which does not look, beyond its arrays."""
        if len(self.places) != len(self.values) or self.starts[-1] > len(self.values):
            return "it has fewer entries than its pointers promise"
        return None if _inside(self.places, length) else "an index is out of range"


def moments(columns: Lines, weights: Array) -> Moments:
    """Plain, and under each of a stack of weights. No place may come twice in a column."""
    m, stack = weights.shape[1], []
    low, high = _extremes(columns, m)
    stack.append((*_spreads(columns, np.zeros(0), float(m), m), low, high))
    for own in np.ascontiguousarray(weights):
        stack.append((*_spreads(columns, own, own.sum(), int(np.count_nonzero(own))), low, high))
    return Moments(*np.stack(stack, axis=1))


@kernel
def _inside(places: Array, length: int) -> bool:
    outside = False
    for at in range(len(places)):
        outside |= bool(np.uint64(np.int64(places[at])) >= np.uint64(length))
    return not outside


@kernel
def _pick(lines: Lines, indices: Indices, out: Lines) -> None:
    for k in range(len(indices)):
        start, first = lines.starts[indices[k]], out.starts[k]
        for at in range(out.starts[k + 1] - first):
            out.values[first + at], out.places[first + at] = (
                lines.values[start + at],
                lines.places[start + at],
            )


@kernel
def _extremes(columns: Lines, m: int) -> Array:
    values, _, starts = columns
    out = np.zeros((2, len(starts) - 1))
    for j in range(len(starts) - 1):
        low = high = np.float64(values[starts[j]]) if starts[j + 1] - starts[j] == m else 0.0
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            value = np.float64(values[at])
            low, high = value if value < low else low, value if value > high else high
        out[0, j], out[1, j] = low, high
    return out


@kernel
def _spreads(columns: Lines, weights: Array, total: float, counting: int) -> Array:
    """The weight, the mean and the squared deviations of each column. No weights stand for ones."""
    (values, rows, starts), plain = columns, len(weights) == 0
    out = np.zeros((3, len(starts) - 1))
    for j in range(len(starts) - 1):
        first, stop = np.uint64(starts[j]), np.uint64(starts[j + 1])
        count, mass, sum_, origin = 0, 0.0, 0.0, 0.0
        for at in range(first, stop):
            weight = 1.0 if plain else weights[np.uint64(rows[at])]
            origin = np.float64(values[at]) if count == 0 and weight > 0 else origin
            count, mass = count + (weight > 0), mass + weight
            sum_ += weight * (values[at] - origin)
        # Sums are about an entry, so that a full and constant column leaves exactly 0.
        absent = 0.0 if count == counting else max(total - mass, 0.0)
        mean = origin + (sum_ - absent * origin) / total if total else 0.0
        square = absent * mean**2
        for at in range(first, stop):
            square += (1.0 if plain else weights[np.uint64(rows[at])]) * (values[at] - mean) ** 2
        out[0, j], out[1, j], out[2, j] = total, mean, square
    return out


@kernel
def multiply(lines: Lines, x: Array, y: Array, ax: Array, aty: Array) -> None:
    """Add B·x to ax and Bᵀ·y to aty, for the B whose rows these lines are."""
    data, columns, starts = lines
    # A vector at a time, since lines are often too short to repay a loop over the stack.
    for k in range(len(x)):
        v, out = x[k], ax[k]
        for i in range(len(starts) - 1):
            total = 0.0
            for at in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                total += data[at] * v[np.uint64(columns[at])]
            out[i] += total
    for k in range(len(y)):
        v, out = y[k], aty[k]
        for i in range(len(starts) - 1):
            for at in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                out[np.uint64(columns[at])] += np.conj(data[at]) * v[i]
