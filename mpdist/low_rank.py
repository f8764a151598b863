"""A matrix that is held as its factors."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mpdist._arrays import Array
from mpdist._public import PublicClass
from mpdist.errors import InputError


class LowRank(PublicClass):
    """The matrix left·diag(values)·rightᵀ, which is formed only if `numpy.asarray` asks for it.

    Matrix completion by `als` or `semi-mp` returns one as `Result.x`.

    Args:
        left: The left singular vectors, as columns.
        values: The singular values.
        right: The right singular vectors, as columns.

    Examples:
        >>> X = mpdist.LowRank(np.array([[0.6], [0.8]]), np.array([5.0]), np.array([[1.0], [0.0]]))
        >>> X.shape, X.rank
        ((2, 2), 1)
        >>> np.asarray(X)
        array([[3., 0.],
               [4., 0.]])
    """

    def __init__(self, left: Array, values: Array, right: Array) -> None:
        self.left, self.values, self.right = left, values, right

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.left), len(self.right)

    @property
    def rank(self) -> int:
        """The number of singular values."""
        return len(self.values)

    def predict(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """Some entries, without forming the others.

        Args:
            rows: The row of each entry.
            cols: The column of each entry. It is broadcast with `rows`.

        Returns:
            What `numpy.asarray(self)[rows, cols]` would.

        Examples:
            >>> X = mpdist.LowRank(np.array([[0.6], [0.8]]), np.array([5.0]), np.ones((1, 1)))
            >>> X.predict([1, 0], [0, 0])
            array([4., 3.])
        """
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


def pack(X: LowRank) -> Array:
    """One row for each singular triplet: the left vector, the right vector, the value."""
    return np.hstack([X.left.T, X.right.T, X.values[:, None]])


def unpack(packed: Array, shape: tuple[int, int]) -> LowRank:
    used = packed[packed[:, -1] > 0]
    return LowRank(used[:, : shape[0]].T, used[:, -1], used[:, shape[0] : -1].T)
