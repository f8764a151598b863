"""The norm π in which a misfit is measured: ℓ2, ℓ∞, or the largest ℓ2 norm of a block of rows."""

import math

from numpy.typing import ArrayLike

from mpdist import _checks, geometry
from mpdist._arrays import Vector, conjugate, norm
from mpdist.errors import InputError
from mpdist.geometry.atoms import Entries, Groups
from mpdist.geometry.base import Geometry
from mpdist.geometry.euclidean import EuclideanBall


class Fit:
    def __init__(self, p: object, blocks: ArrayLike | None, rows: int) -> None:
        self.p, self._rows = _checks.fit_order(p), rows
        self.blocks = None if blocks is None else _checks.labels("blocks", blocks, rows, "rows")
        if blocks is not None and self.p != math.inf:
            raise InputError("blocks needs p = inf: the fit is the largest ℓ2 norm of a block")
        self._groups = None if self.blocks is None else Groups(self.blocks)

    def __call__(self, residual: Vector) -> float:
        return self._groups.largest(residual) if self._groups else norm(residual, self.p)

    def dual(self, y: Vector) -> float:
        return self._groups.total(y) if self._groups else norm(y, conjugate(self.p))

    def excess(self, b: Vector, level: float) -> Vector:
        """A dual point that sees where b exceeds the level."""
        return b if self.p == 2 else (self._groups or Entries(self._rows)).shrink(b, level)

    def dual_ball(self, setup: str) -> Geometry:
        if self.p == 2:
            return EuclideanBall(self._rows)
        return geometry.ball(self._groups or Entries(self._rows), setup)
