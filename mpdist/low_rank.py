"""A matrix that is held as its factors."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mpdist._arrays import Array
from mpdist.errors import InputError


class LowRank:
    """left·diag(values)·rightᵀ, with the singular vectors as columns. `numpy.asarray` forms it."""

    def __init__(self, left: Array, values: Array, right: Array) -> None:
        self.left, self.values, self.right = left, values, right

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def rank(self) -> int:
        return len(self.values)

    def predict(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """The entries [rows, cols], as NumPy would index them."""
        try:
            i, j = np.broadcast_arrays(rows, cols)
            out = np.zeros(i.shape)
            for u, value, v in zip(self.left.T, self.values, self.right.T, strict=True):
                out += value * u[i] * v[j]
        except (IndexError, ValueError) as error:
            raise InputError(
                f"rows and cols do not name entries of a {self.shape} matrix: {error}"
            ) from None
        return out

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray((self.left * self.values) @ self.right.T, dtype)

    def __repr__(self) -> str:
        return f"<mpdist.LowRank {self.shape[0]}x{self.shape[1]} of rank {self.rank}>"

    def _arguments(self) -> dict[str, Any]:
        return dict(vars(self))

    def _packed(self) -> Array:
        """One row for each singular triplet: the left vector, the right vector, the value."""
        return np.hstack([self.left.T, self.right.T, self.values[:, None]])

    @staticmethod
    def _unpacked(packed: Array, shape: tuple[int, int]) -> "LowRank":
        used = packed[packed[:, -1] > 0]
        return LowRank(used[:, : shape[0]].T, used[:, -1], used[:, shape[0] : -1].T)
