"""Least squares: ½(η − b)²."""

from typing import Any

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.families.base import Family
from mpdist.functions.base import Function
from mpdist.functions.squared import SquaredLoss, WeightedSquares


class Squared(Family):
    name, error_name, is_least_squares = "squared", "squared error", True

    def checked_response(self, b: Any, rows: int) -> Array:
        return _checks.of_sane_size(_checks.real_vector("b", b, rows, "rows"))

    def loss(self, b: Array, weights: Vector | None) -> Function:
        return SquaredLoss() if weights is None else WeightedSquares(weights)

    def error(self, b: Array, shares: Vector) -> Function:
        return WeightedSquares(2 * shares)
