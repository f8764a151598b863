"""Summaries of columns that merge without cancellation (Chan, Golub and LeVeque)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist._jit import kernel
from mpdist.sources.windows import Window


class Moments(NamedTuple):
    """One number of each kind for each column."""

    rows: Vector
    mean: Vector
    #: The sum of squared distances from the mean.
    squared_deviations: Vector
    low: Vector
    high: Vector

    @staticmethod
    def of(block: Array) -> "Moments":
        kind = block.dtype if block.dtype in (np.float32, np.float64) else np.float64
        return Moments(*_moments(np.ascontiguousarray(block, kind)))

    @staticmethod
    def of_blocks(blocks: Iterable[tuple[Window, Array]]) -> "Moments":
        """Of the window that these blocks cover, in the order of `Window.blocks`."""
        totals: dict[range, Moments] = {}
        for part, block in blocks:
            own, earlier = Moments.of(block), totals.get(part.columns)
            totals[part.columns] = earlier.merged(own) if earlier else own
        return Moments(*np.hstack(list(totals.values())))

    def merged(self, other: "Moments") -> "Moments":
        rows, shift = self.rows + other.rows, other.mean - self.mean
        return Moments(
            rows,
            self.mean + shift * other.rows / rows,
            self.squared_deviations
            + other.squared_deviations
            + shift**2 * self.rows * other.rows / rows,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    @property
    def largest(self) -> float:
        """The largest absolute value of an entry."""
        return float(max(self.high.max(), -self.low.min()))

    @property
    def largest_deviation(self) -> float:
        """The same for the columns less their means."""
        varies = self.high > self.low
        return float(np.maximum(self.high - self.mean, self.mean - self.low)[varies].max(initial=0))


@kernel
def _moments(block: Array) -> Array:
    m, n = block.shape
    out = np.zeros((5, n))
    mean, squared_deviations, low, high = out[1], out[2], out[3], out[4]
    out[0], low[:], high[:] = m, np.inf, -np.inf
    for i in range(m):
        for j in range(n):
            entry = np.float64(block[i, j])
            mean[j] += entry
            low[j], high[j] = min(low[j], entry), max(high[j], entry)
    mean /= m
    for i in range(m):
        for j in range(n):
            squared_deviations[j] += (block[i, j] - mean[j]) ** 2
    return out
