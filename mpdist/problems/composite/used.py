"""The rows and columns of a matrix to be completed that have an observation.

Setting the others to 0 raises neither the nuclear norm nor the ℓ1 norm, so they can be left out.
"""

from typing import Any, NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.low_rank import LowRank


class Used(NamedTuple):
    whole: tuple[int, int]
    rows: Indices
    cols: Indices

    @staticmethod
    def of(shape: tuple[int, int], rows: Indices, cols: Indices) -> "Used":
        return Used(shape, _distinct(rows, shape[0]), _distinct(cols, shape[1]))

    @staticmethod
    def all(shape: tuple[int, int]) -> "Used":
        return Used(shape, np.arange(shape[0]), np.arange(shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.cols)

    @property
    def cells(self) -> tuple[Array, ...]:
        return np.ix_(self.rows, self.cols)

    def renumbered(self, rows: Indices, cols: Indices) -> tuple[Indices, Indices]:
        if self.shape == self.whole:
            return rows, cols
        return np.searchsorted(self.rows, rows), np.searchsorted(self.cols, cols)

    def restricted(self, X: Any) -> Any:
        """An array or a `LowRank` of the whole shape, on these rows and columns."""
        if self.shape == self.whole:
            return X
        if not isinstance(X, LowRank):
            return X[self.cells]
        (left, of_left), (right, of_right) = map(
            np.linalg.qr, (X.left[self.rows], X.right[self.cols])
        )
        u, values, vt = np.linalg.svd((of_left * X.values) @ of_right.T, full_matrices=False)
        return LowRank(left @ u, values, right @ vt.T)

    def padded(self, X: Array | LowRank) -> Array | LowRank:
        if isinstance(X, LowRank):
            left, right = (np.zeros((side, X.rank)) for side in self.whole)
            left[self.rows], right[self.cols] = X.left, X.right
            return LowRank(left, X.values, right)
        whole = np.zeros(self.whole)
        whole[self.cells] = X
        return whole


def _distinct(indices: Indices, side: int) -> Indices:
    return np.flatnonzero(np.bincount(indices)) if side <= len(indices) else np.unique(indices)
