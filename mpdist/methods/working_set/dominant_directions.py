"""The few directions that many columns share, such as their means or a common factor.

The loss curves far more along those directions than along any other, so a step on one coordinate is
tiny. The method of multipliers removes them: sweeps see only a small share of their curvature, and a
multiplier for each direction, updated after every sweep, makes up for the rest.
"""

from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector, norm
from mpdist.matrix.held.columns import Columns
from mpdist.methods.working_set.tuning import Dominance

#: If more than this share of a column's square is taken out, float32 would lose too much of the rest.
_CANCELLING = 0.5


class SharedDirections(NamedTuple):
    #: The dominant directions: orthonormal, one a row. There are usually none.
    dominant: Array
    #: Whether the columns share any direction at all.
    exists: bool


def shared(columns: Columns) -> SharedDirections:
    """Found by Lanczos's method, on the correlations of a sample of the columns."""
    count = min(len(columns), Dominance.SAMPLE)
    some = columns.subset(np.linspace(0, len(columns) - 1, count).astype(np.int64))
    # Columns that share nothing have eigenvalues up to the edge of the law of Marchenko and Pastur.
    edge = (1 + (count / columns.length) ** 0.5) ** 2
    level, most = (
        max(Dominance.RATIO * count / len(columns), 3 * edge),
        Dominance.MOST + Dominance.FRUITLESS,
    )
    basis, products = np.empty((most, columns.length)), np.empty((most, count))
    weights, found, last, size = np.random.default_rng(0).standard_normal(count), 0, 0, 0
    values, vectors = np.zeros(1), np.zeros((0, 0))
    while (
        size < most
        and (v := _orthonormal(some.times(weights / some.norms), basis[:size])) is not None
    ):
        weights = some.adjoint(v) / some.norms
        basis[size], products[size], size = v, weights, size + 1
        values, vectors = np.linalg.eigh(products[:size] @ products[:size].T)
        if (more := _dominant_count(values[::-1], count, level)) != found:
            found, last = more, size
        # Several of about one size stand out only once all have been found.
        if size - last >= Dominance.FRUITLESS and (found or values[1] < level):
            break
    return SharedDirections(vectors.T[::-1][:found] @ basis[:size], values[-1] > 1.5 * edge)


def _orthonormal(v: Vector, basis: Array) -> Vector | None:
    size = norm(v, 2)
    for _ in range(2):
        v = v - (basis @ v) @ basis
    return v / norm(v, 2) if norm(v, 2) > 1e-13 * size else None


def _dominant_count(values: Vector, count: int, level: float) -> int:
    """How many of these decreasing eigenvalues, of the correlations of `count` columns, are dominant."""
    left = 1 - np.cumsum(values[:-1]) / count
    dominant = (values[:-1] > level * left) & (left > 1e-13)
    places = np.flatnonzero(dominant[: count // 4])
    return int(places[-1]) + 1 if len(places) else 0


class LowRankCorrection(NamedTuple):
    """The rows of weight −1 that take curvature out of a model.

    They take all of it along the unpenalised columns, and most of it along the dominant directions.
    """

    #: One row for each direction, one entry for each column. Those of the loss come first.
    rows: Array
    #: The share of its curvature that each dominant direction keeps.
    kept: Vector
    #: What a unit of each dominant row's image stands for, over the rows of the matrix.
    images: Array
    #: Whether the rows take most of some column away.
    cancels: bool

    @property
    def exact(self) -> int:
        """How many rows need no multiplier."""
        return len(self.rows) - len(self.kept)

    @staticmethod
    def of(
        dominant: Array,
        free: Array,
        columns: Columns,
        weights: Vector | None,
        intercept: bool,
        ridge: Vector | None,
        used: int,
    ) -> "LowRankCorrection":
        """For a model with these weights and this ridge, of which so many columns are in use."""
        count, exact, plain = len(columns), len(free), weights is None and not len(free)
        if len(dominant) and not plain:
            dominant = _beside(
                dominant, free, np.ones(columns.length) if weights is None else weights, intercept
            )
        directions = np.vstack([free, dominant])
        rows = columns.adjoints(directions if weights is None else directions * weights)
        sizes = columns.norms * (1.0 if weights is None else float(weights.mean()) ** 0.5)
        # As shares of a column's curvature: what lies along each direction, and what a sweep still sees.
        squares, least = (rows / sizes) ** 2, 1e-13 if plain else 1e-6 if weights is None else 0.01
        ridges = 0.0 if ridge is None else ridge / sizes / sizes
        left = max(1 - squares.sum() / count, least) + ridges
        curvature_ratios = (squares[exact:] / left).mean(axis=1) * max(used, count / 8)
        kept = Dominance.KEPT / np.maximum(curvature_ratios, 1e-300)
        own = kept < 0.25
        taken = np.sqrt(1 - kept[own])[:, None]
        cancels = own.any() or squares[:exact].sum(axis=0).max() > _CANCELLING
        rows = np.vstack([rows[:exact], rows[exact:][own] * taken])
        return LowRankCorrection(rows, kept[own], dominant[own] / taken, bool(cancels))


def _beside(dominant: Array, free: Array, weights: Vector, intercept: bool) -> Array:
    """What the free directions leave of the dominant ones, orthonormal under these weights."""
    known = np.vstack([np.full((int(intercept), len(weights)), weights.sum() ** -0.5), free])
    first = len(known)
    for direction in dominant:
        weighted = weights * direction
        rest = direction - (known @ weighted) @ known
        if (size := rest @ weighted) > 1e-8 * (direction @ weighted):
            known = np.vstack([known, rest / size**0.5])
    return known[first:]
