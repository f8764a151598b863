"""Least squares."""

import math

import numpy as np

from mpdist._arrays import Step, Vector, dot
from mpdist.functions.base import Absorption, Function
from mpdist.functions.derivatives import Derivative, diagonal
from mpdist.functions.public.term import Term


class SquaredLoss(Function):
    absorption, is_quadratic, smoothness = Absorption.ANY, True, 1.0
    steps_by_entry = is_entrywise = is_radial = has_fixed_curvature = True

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = weight

    def value(self, z: Vector) -> float:
        return self.weight * dot(z, z) / 2

    def gradient(self, z: Vector) -> Vector:
        return self.weight * z

    def expansion(self, z: Vector) -> tuple[float, Vector, Vector | None]:
        return (
            self.value(z),
            self.gradient(z),
            None if self.weight == 1 else np.full(len(z), self.weight),
        )

    def prox(self, v: Vector, step: Step) -> Vector:
        return v / (1 + step * self.weight)

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return diagonal(1 / (1 + step * self.weight))

    def conjugate(self, y: Vector) -> float:
        return dot(y, y) / (2 * self.weight)

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        return v / (1 + step / self.weight)

    def best_dual_scale(self, y: Vector, gain: float) -> float:
        return dot(y, y) / (self.weight * gain) if gain > 0 else math.inf


class WeightedSquares(Function):
    """½Σ rows·z². A dual point is 0 wherever a row is."""

    rows: Vector
    steps_by_entry = is_entrywise = has_fixed_curvature = True

    def __init__(self, rows: Vector) -> None:
        self.rows, self.smoothness = rows, float(rows.max())

    def value(self, z: Vector) -> float:
        return dot(z, self.rows * z) / 2

    def gradient(self, z: Vector) -> Vector:
        return self.rows * z

    def curvature(self, z: Vector) -> Vector:
        return self.rows

    def prox(self, v: Vector, step: Step) -> Vector:
        return v / (1 + step * self.rows)

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return diagonal(1 / (1 + step * self.rows))

    def conjugate(self, y: Vector) -> float:
        return dot(y, y / np.where(self.rows, self.rows, 1)) / 2

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        return v * (self.rows / np.where(self.rows, self.rows + step, 1))


class Squared(Term):
    """The least-squares loss weight·½‖z‖₂², for z = B·x[on] + c.

    Args:
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        Ridge regression: ½‖Ax − b‖₂² + ½‖x‖₂².

        >>> from mpdist import Composite, solve, terms
        >>> A, b = np.diag([1.0, 2.0]), np.array([2.0, 5.0])
        >>> solve(Composite([terms.Squared(A, -b), terms.Squared()]), eps=1e-9).x.round(3)
        array([1., 2.])
    """

    _is_loss = True

    def _function(self, length: int) -> Function:
        return SquaredLoss(self.weight)
