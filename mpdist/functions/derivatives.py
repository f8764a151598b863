"""Derivatives of prox mappings, for Newton's method. At a kink, that of either side will do."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from mpdist._arrays import Array, Vector, dot, norm

#: Takes a stack of directions, one a row, to the changes that they cause.
Derivative: TypeAlias = Callable[[Array], Array]


def diagonal(slopes: Array | float) -> Derivative:
    return lambda stack: stack * slopes


def complement(derivative: Derivative) -> Derivative:
    """That of v − mapping(v), which by Moreau's identity is the conjugate's mapping."""
    return lambda stack: stack - derivative(stack)


def side_by_side(parts: Sequence[tuple[Derivative, slice]]) -> Derivative:
    return lambda stack: np.hstack([derivative(stack[:, own]) for derivative, own in parts])


def on_level_set(derivative: Derivative, normal: Vector) -> Derivative:
    """That of a projection on f ≤ bound, from that of the prox mapping of f at the multiplier.

    The multiplier moves with v, so that the result does not move along the normal.
    """
    along = derivative(normal[None])[0]
    if (size := dot(along, normal)) <= 0:
        return derivative
    return lambda stack: derivative(stack) - np.outer(stack @ along, along / size)


def by_differences(mapping: Callable[[Vector], Vector], v: Vector) -> Derivative:
    """It calls the mapping once for each entry."""
    here, shift = mapping(v), 1e-8 * (norm(v, np.inf) or 1.0)
    rows = np.array([mapping(v + shift * unit) - here for unit in np.eye(len(v))]) / shift
    return lambda stack: stack @ ((rows + rows.T) / 2)


def divided_differences(points: Vector, values: Vector, slopes: Array) -> Array:
    """Of a function with these values and slopes, between each two points."""
    apart = points[:, None] - points
    near = np.abs(apart) <= 1e-12 * norm(points, np.inf)
    ratios = (values[:, None] - values) / np.where(near, 1, apart)
    return np.clip(np.where(near, (1.0 * slopes[:, None] + slopes) / 2, ratios), 0, 1)
