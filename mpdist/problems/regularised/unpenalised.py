"""What a regression fits outside its norm: an intercept, covariates, and the columns of weight 0."""

from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.functions.adjusted import Free

#: What is left of a column beside the others is rounding error below this share of its size.
_DEPENDENT = 1e-12


class Unpenalised(NamedTuple):
    """Its columns are the covariates, and then those of A. The loss sees them as the lines of `free`."""

    #: With the ridge for a lam of 1.
    free: Free
    #: From the coefficients of the lines to those of the columns, which had these means taken off.
    transform: Array
    means: Vector
    #: The root mean square of each column, with its mean.
    sizes: Vector
    #: The columns of A.
    indices: Indices
    #: How many of the last lines have a ridge or a bound. The others are orthogonal.
    restricted: int

    @staticmethod
    def none(length: int) -> "Unpenalised":
        empty = np.zeros(0)
        return Unpenalised(
            Free.of(length, intercept=False), np.zeros((0, 0)), empty, empty, empty.astype(int), 0
        )

    @staticmethod
    def of(
        columns: Array,
        indices: Indices,
        rows: Vector | None,
        *,
        intercept: bool,
        ridge: Vector | None,
        nonnegative: bool,
    ) -> "Unpenalised":
        """`columns` has one a row. The ridge and the bound apply to those of A.

        Dependent columns share their coefficient: it is the least one, with each scaled to equal size.
        """
        count, m = columns.shape
        shares = np.full(m, 1 / m) if rows is None else rows / rows.sum()
        sizes, means = np.sqrt(columns**2 @ shares), np.zeros(count)
        for _ in range(2 * intercept):
            means, columns = means + (own := columns @ shares), columns - own[:, None]
        spreads = np.sqrt(columns**2 @ shares)
        varies = spreads > _DEPENDENT * sizes
        first = count - len(indices)
        weights = np.append(np.zeros(first), np.zeros(len(indices)) if ridge is None else ridge)
        held_back = (weights > 0) | (nonnegative & (np.arange(count) >= first))
        last, units = varies & held_back, np.where(varies, spreads, np.inf)
        scaled = np.diag(1 / units)
        plain = scaled[varies & ~held_back]
        noise = _DEPENDENT * (sizes / units)[varies & ~held_back]
        transform = np.vstack(
            [_orthonormal(plain @ columns * np.sqrt(shares), noise) @ plain, scaled[last]]
        )
        lines = np.vstack([np.ones((int(intercept), m)), transform @ columns])
        ridges, restricted = np.zeros(len(lines)), int(last.sum())
        bounded = np.arange(len(lines)) >= len(lines) - restricted
        ridges[bounded] = (weights / units**2)[last]
        transform = np.vstack([np.zeros((int(intercept), count)), transform])
        free = Free(lines, ridges, bounded & nonnegative, intercept)
        return Unpenalised(free, transform, means, sizes, indices, restricted)

    def explained(self, b: Vector, rows: Vector | None) -> Vector:
        """The coefficients of least squares on the orthogonal lines other than the intercept's."""
        lines, theta = self.free.lines, np.zeros(len(self.free.lines))
        own = slice(int(self.free.intercept), len(lines) - self.restricted)
        theta[own] = lines[own] @ (b / len(b) if rows is None else b * rows / rows.sum())
        return theta

    def size_of_terms(self, theta: Vector) -> float:
        """That of the columns times their coefficients, before they cancel in the sum."""
        return float(np.abs(theta @ self.transform) @ self.sizes)

    def coefficients(self, theta: Vector) -> tuple[float, Vector, Vector]:
        """The constant, and those of the covariates and of the columns of A."""
        own = theta @ self.transform
        constant = float(theta[: int(self.free.intercept)].sum() - own @ self.means)
        covariates, columns = np.split(own, [len(own) - len(self.indices)])
        return constant, covariates, columns


def _orthonormal(lines: Array, noise: Vector) -> Array:
    """The combinations of these lines that are orthonormal, and larger than their noise."""
    if not len(lines):
        return np.zeros((0, 0))
    vectors, values, _ = np.linalg.svd(lines, full_matrices=False)
    kept = values > noise @ np.abs(vectors)
    return np.asarray((vectors[:, kept] / values[kept]).T)
