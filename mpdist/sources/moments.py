"""Summaries of columns that merge without cancellation (Chan, Golub and LeVeque)."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mpdist._arrays import NOISE, Array, Vector
from mpdist._jit import comparing_kernel, summing_kernel
from mpdist.sources.dense import frozen, kernel_dtype, multiply
from mpdist.sources.windows import Window, as_slice

#: A type narrower than float64 has few digits to spare: only so many times its precision is rounding.
_ROUNDINGS = 2
#: In a column of a wider type, only a range below this is put down to float32.
_WIDENED = 0.1


class Moments(NamedTuple):
    """One number of each kind for each column.

    A source gives a stack of each: the plain ones, and then those under each weighting of the rows.
    There `rows` is the sum of the weights, and the extremes are the plain ones.
    """

    rows: Vector
    mean: Vector
    #: The sum of squared distances from the mean.
    squared_deviations: Vector
    low: Vector
    high: Vector

    @staticmethod
    def of(block: Array, weights: Array) -> "Moments":
        """Sums are taken about the first row that counts, which leaves them no large mean to cancel."""
        by_columns = abs(block.strides[0]) < abs(block.strides[1])
        lines = np.ascontiguousarray(block.T if by_columns else block, kernel_dtype(block.dtype))
        plain = (_along if by_columns else _across)(lines := frozen(lines))
        sums, squares, low, high = np.repeat(plain[:, None], 1 + len(weights), axis=1)
        origins = block[[0, *(weights > 0).argmax(axis=1)]].astype(float)
        if len(weights):
            weighted = _weighted_along if by_columns else _weighted_across
            weighted(lines, np.ascontiguousarray(weights), origins[1:], sums[1:], squares[1:])
        rows = np.repeat(np.append(len(block), weights.sum(axis=1))[:, None], sums.shape[1], axis=1)
        shifts = sums / np.where(rows, rows, 1)
        return Moments(rows, origins + shifts, np.maximum(squares - sums * shifts, 0), low, high)

    @staticmethod
    def of_blocks(
        window: Window, blocks: Iterable[tuple[Window, Array]], y: Array, weights: Array
    ) -> tuple["Moments", Array]:
        """Of the window that these blocks cover, in the order of `Window.blocks`; and its Aᵀ·y."""
        totals: dict[range, Moments] = {}
        aty, nothing = np.zeros((len(y), len(window.columns))), np.zeros((0, 0))
        for part, block in blocks:
            rows, columns = (as_slice(a, b.start) for a, b in zip(part, window, strict=True))
            own, earlier = Moments.of(block, weights[:, rows]), totals.get(part.columns)
            totals[part.columns] = earlier.merged(own) if earlier else own
            if len(y):
                multiply(block, nothing, y[:, rows], nothing, aty[:, columns])
        return Moments(*np.concatenate(list(totals.values()), axis=-1)), aty

    def merged(self, other: "Moments") -> "Moments":
        rows, shift = self.rows + other.rows, other.mean - self.mean
        share = other.rows / np.where(rows, rows, 1)
        return Moments(
            rows,
            np.where(self.rows, self.mean + shift * share, other.mean),
            self.squared_deviations + other.squared_deviations + shift**2 * self.rows * share,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    def deviations(self, dtype: np.dtype[Any]) -> Vector:
        """The standard deviations of columns stored in this type, with 0 where that is only rounding."""
        spread = np.sqrt(np.maximum(self.squared_deviations, 0) / self.rows)
        precision = float(np.finfo(dtype if dtype.kind == "f" else float).eps)
        # A float32 column may have been widened since it was rounded. Its extremes show that, unless
        # they are so far apart that they could be whole numbers or halves, which are exact.
        with np.errstate(over="ignore", invalid="ignore"):
            extremes, span = np.stack([self.low, self.high]), self.high - self.low
            widened = (extremes.astype(np.float32) == extremes).all(axis=0) & (span < _WIDENED)
        precisions = np.maximum(precision, widened * float(np.finfo(np.float32).eps))
        noise = np.maximum(_ROUNDINGS * precisions, NOISE) * np.abs(self.mean)
        return np.where((span > 0) & (spread > noise), spread, 0)

    @property
    def largest(self) -> float:
        """The largest absolute value of an entry."""
        return float(max(self.high.max(), -self.low.min()))

    @property
    def largest_deviation(self) -> float:
        """The same for the columns less their means."""
        varies = self.high > self.low
        return float(np.maximum(self.high - self.mean, self.mean - self.low)[varies].max(initial=0))


@summing_kernel
def _across(rows: Array) -> Array:
    out = np.zeros((4, rows.shape[1]))
    sums, squares, low, high = out[0], out[1], out[2], out[3]
    first = rows[0].astype(np.float64)
    low[:], high[:] = first, first
    for i in range(len(rows)):
        row = rows[i]
        for j in range(len(row)):
            entry = np.float64(row[j])
            sums[j] += entry - first[j]
            squares[j] += (entry - first[j]) * (entry - first[j])
        for j in range(len(row)):
            low[j], high[j] = min(low[j], np.float64(row[j])), max(high[j], np.float64(row[j]))
    return out


@summing_kernel
def _along(columns: Array) -> Array:
    out = np.zeros((4, len(columns)))
    for j in range(len(columns)):
        out[0, j], out[1, j] = sums_about(columns[j], np.float64(columns[j, 0]))
        out[2, j], out[3, j] = _extremes(columns[j])
    return out


@summing_kernel
def _weighted_across(
    rows: Array, weights: Array, origins: Array, sums: Array, squares: Array
) -> None:
    sums[:], squares[:] = 0, 0
    for k in range(len(weights)):
        origin, total, square = origins[k], sums[k], squares[k]
        for i in range(len(rows)):
            row, weight = rows[i], weights[k, i]
            for j in range(len(row) if weight else 0):
                distance = row[j] - origin[j]
                total[j] += weight * distance
                square[j] += weight * distance * distance


@summing_kernel
def _weighted_along(
    columns: Array, weights: Array, origins: Array, sums: Array, squares: Array
) -> None:
    for j in range(len(columns)):
        line = columns[j]
        for k in range(len(weights)):
            own, origin, total, square = weights[k], origins[k, j], 0.0, 0.0
            for i in range(len(line)):
                distance = line[i] - origin
                total += own[i] * distance
                square += own[i] * distance * distance
            sums[k, j], squares[k, j] = total, square


@summing_kernel
def sums_about(line: Array, origin: float) -> tuple[float, float]:
    """The sum of its distances from the origin, and the sum of their squares."""
    total = squares = 0.0
    for i in range(len(line)):
        distance = line[i] - origin
        total += distance.real
        squares += distance.real * distance.real + distance.imag * distance.imag
    return total, squares


@comparing_kernel
def _extremes(line: Array) -> tuple[float, float]:
    low = high = line[0]
    for i in range(len(line)):
        low, high = line[i] if line[i] < low else low, line[i] if line[i] > high else high
    return low, high
