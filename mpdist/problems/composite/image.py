"""Image decomposition: (58) of He, Juditsky and Nemirovski."""

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.functions.base import WeightedNorm
from mpdist.functions.l1 import L1
from mpdist.functions.l2 import L2Norm
from mpdist.functions.nuclear import Nuclear
from mpdist.functions.public.term import PlacedTerm, place
from mpdist.functions.total_variation import TotalVariation
from mpdist.matrix.maps import BlockMap, Identity, end_to_end
from mpdist.matrix.meter import Meter, Permit
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.composite.problem import Composite


class ImageDecomposition(Composite):
    """Minimise ‖L + S + T − image‖₂ + nuclear·‖L‖_* + l1·‖S‖₁ + tv·TV(T).

    The result's `x` has the shape (3, rows, columns), and holds the low-rank L, the sparse S and the
    smooth T. The first norm is not squared, and TV sums the absolute differences of neighbours along
    both axes.

    Args:
        image: A 2-D array of grey values.
        nuclear: The weight of the low-rank part, above 0.
        l1: The weight of the sparse part, above 0.
        tv: The weight of the smooth part, above 0.

    Examples:
        A bright pixel on an even ground goes to the sparse part.

        >>> image = np.ones((5, 5))
        >>> image[1, 3] = 9
        >>> problem = mpdist.ImageDecomposition(image, nuclear=0.5, l1=0.2, tv=0.2)
        >>> low_rank, sparse, smooth = mpdist.solve(problem).x
        >>> np.argwhere(sparse > 1)
        array([[1, 3]])
    """

    def __init__(self, image: ArrayLike, *, nuclear: float, l1: float, tv: float) -> None:
        self.image = _checks.real_array("image", image)
        if self.image.ndim != 2 or self.image.size < 2:
            raise InputError(
                f"image must be a 2-D array of grey values, but its shape is {self.image.shape}"
            )
        self.nuclear = _checks.number("nuclear", nuclear, positive=True)
        self.l1 = _checks.number("l1", l1, positive=True)
        self.tv = _checks.number("tv", tv, positive=True)

    def _placed(self, meter: Meter) -> list[PlacedTerm]:
        size, (m, n) = self.image.size, self.image.shape
        parts = low_rank, sparse, smooth = end_to_end([size] * 3)
        penalties = (
            Nuclear((m, n), weight=self.nuclear, on=low_rank),
            L1(weight=self.l1, on=sparse),
            TotalVariation((m, n), weight=self.tv, on=smooth),
        )
        total = BlockMap((size, 3 * size), [(slice(None), Identity(size), part) for part in parts])
        loss, whole = WeightedNorm(L2Norm(size), 1.0), slice(0, 3 * size)
        fit = PlacedTerm(loss, total, -self.image.ravel(), whole, is_loss=True)
        return [fit, *(place(term, 3 * size, meter) for term in penalties)]

    def _formulated(self, permit: Permit) -> SumOfTerms:
        # The mean costs the smooth part nothing.
        guess = np.repeat([0, 0, self.image.mean()], self.image.size)
        return self._sum((3, *self.image.shape), permit, guess=guess)
