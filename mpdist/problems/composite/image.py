"""Image decomposition: (58) of He, Juditsky and Nemirovski."""

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector
from mpdist.errors import InputError
from mpdist.matrix.linear_map import Meter
from mpdist.problems.composite.maps import Blocks, Identity, end_to_end
from mpdist.problems.composite.penalties import L1, L2, Nuclear, TotalVariation
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.term import Piece


class ImageDecomposition(Composite):
    """Minimise ‖L + S + T − image‖₂ + nuclear·‖L‖_* + l1·‖S‖₁ + tv·TV(T).

    `x` has the shape (3, rows, columns), and holds the low-rank L, the sparse S and the smooth T. The
    first norm is not squared, and TV sums the absolute differences of neighbours along both axes.
    """

    _given = ("image", "nuclear", "l1", "tv")

    def __init__(self, image: ArrayLike, *, nuclear: float, l1: float, tv: float) -> None:
        self.image = _checks.real_array("image", image)
        if self.image.ndim != 2 or self.image.size < 2:
            raise InputError(
                f"image must be a 2-D array of grey values, but its shape is {self.image.shape}"
            )
        self.nuclear = _checks.number("nuclear", nuclear, positive=True)
        self.l1 = _checks.number("l1", l1, positive=True)
        self.tv = _checks.number("tv", tv, positive=True)
        self._shape = (3, *self.image.shape)

    def _pieces(self, meter: Meter) -> list[Piece]:
        size, (m, n) = self.image.size, self.image.shape
        parts = low_rank, sparse, smooth = end_to_end([size] * 3)
        penalties = (
            Nuclear((m, n), weight=self.nuclear, on=low_rank),
            L1(weight=self.l1, on=sparse),
            TotalVariation((m, n), weight=self.tv, on=smooth),
        )
        total = Blocks((size, 3 * size), [(slice(None), Identity(size), part) for part in parts])
        fit = Piece(L2(), total, -self.image.ravel(), slice(0, 3 * size))
        return [fit, *(term._placed(3 * size, meter) for term in penalties)]

    def _guess(self) -> Vector:
        """The mean costs the smooth part nothing."""
        return np.repeat([0, 0, self.image.mean()], self.image.size)
