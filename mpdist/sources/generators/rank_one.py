"""Measurements pᵢᵀXqᵢ of a matrix X, which are cheap when X has a low rank."""

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist._samples import Factored
from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Axis, Window, as_slice


class RankOneSource(Source):
    def __init__(self, left: ArrayLike, right: ArrayLike) -> None:
        P, Q = _checks.real_array("left", left), _checks.real_array("right", right)
        if P.ndim not in (2, 3) or P.shape[:-1] != Q.shape[:-1] or not (P.size and Q.size):
            raise InputError(
                f"left and right must have the shapes (m, μ) and (m, ν), or (m, k, μ) and (m, k, ν), "
                f"not {P.shape} and {Q.shape}"
            )
        self._P, self._Q = (F.reshape(len(F), -1, F.shape[-1]) for F in (P, Q))
        self.sides = P.shape[-1], Q.shape[-1]
        self.shape, self.dtype = (len(P), self.sides[0] * self.sides[1]), np.dtype(np.float64)
        m, n = self.shape
        # A row comes whole, from its own factors.
        self.costs = Costs(
            self.shape, grain=(1, n), line_splits=("lines", "spans"), read_shapes=((64, n), (m, 64))
        )
        self.identity = SourceIdentity("rank-one measurements", self_contained=True)

    def _adjoint(self, rows: slice | Indices, y: Array) -> Array:
        P, Q = (F[rows].reshape(-1, F.shape[-1]) for F in (self._P, self._Q))
        sums = [(P.T * weights) @ Q for weights in np.repeat(y, self._P.shape[1], axis=1)]
        return np.reshape(sums, (len(y), self.shape[1]))

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        P, Q = (F[as_slice(window.rows)].reshape(-1, F.shape[-1]) for F in (self._P, self._Q))
        terms = [np.einsum("ij,ij->i", P @ X.reshape(self.sides), Q) for X in x]
        ax = np.reshape(terms, (len(x), len(window.rows), self._P.shape[1])).sum(axis=2)
        return ax, self._adjoint(as_slice(window.rows), y)

    def factored(self, x: Factored) -> tuple[Array, int] | None:
        if (x.left.shape[1], x.right.shape[1]) != self.sides:
            return None
        P, Q = (F.reshape(-1, F.shape[-1]) for F in (self._P, self._Q))
        terms = x.values @ ((x.left @ P.T) * (x.right @ Q.T))
        entries = len(x.left) * self.shape[0] * sum(self.sides)
        return terms.reshape(len(terms), self.shape[0], -1).sum(axis=2), entries

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        if axis == ROWS:
            rows = self._P[indices].transpose(0, 2, 1) @ self._Q[indices]
            return np.asarray(rows.reshape(len(indices), -1)[:, as_slice(span)])
        i, j = np.divmod(indices, self.sides[1])
        return np.asarray(
            (self._P[as_slice(span)][:, :, i] * self._Q[as_slice(span)][:, :, j]).sum(axis=1).T
        )

    def combines(self, axis: Axis) -> bool:
        return axis == ROWS

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        return self._adjoint(indices, weights)[:, as_slice(span)]


def rank_one(left: ArrayLike, right: ArrayLike) -> RankOneSource:
    """The m×μν matrix whose row i takes a flattened μ×ν matrix X to left[i]ᵀ·X·right[i].

    It is the measurement matrix of low-rank recovery from rank-one measurements. Products use the
    factors alone, so its entries are never formed. X is flattened row by row.

    Args:
        left: The real vectors that multiply X from the left, as an array of shape (m, μ). With the
            shape (m, k, μ), each measurement is the sum of k such terms.
        right: The real vectors that multiply X from the right, as an array of shape (m, ν), or
            (m, k, ν) if `left` has three axes.

    Returns:
        A source of the matrix, to pass to `open_matrix`, or to a problem as its matrix.

    Examples:
        >>> X = np.array([[1.0, 2.0], [3.0, 4.0]])
        >>> measurements = mpdist.rank_one(left=[[1, 0], [1, 1]], right=[[0, 1], [1, 1]])
        >>> mpdist.open_matrix(measurements).matvec(X.ravel())
        array([ 2., 10.])
    """
    return RankOneSource(left, right)
