"""Total variation: the ℓ1 norm of differences."""

import math

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.functions.l1 import L1
from mpdist.functions.public.term import On, PlacedTerm
from mpdist.matrix.maps import Chain, Differences
from mpdist.matrix.meter import Meter


class TotalVariation(L1):
    """The penalty weight·Σ |zᵢ − zⱼ| over all neighbours i and j, which makes z piecewise constant.

    z is B·x[on] + c.

    Args:
        shape: The length of z, or its shape as an array. Neighbours are taken along every axis.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([1.0, 1.2, 5.0, 5.2])
        >>> solve(Composite([terms.Squared(c=-b), terms.TotalVariation(4)]), eps=1e-9).x.round(3)
        array([1.6, 1.6, 4.6, 4.6])
    """

    def __init__(
        self,
        shape: int | tuple[int, ...],
        B: object = None,
        c: ArrayLike | None = None,
        *,
        weight: float = 1.0,
        on: On = None,
    ) -> None:
        super().__init__(B, c, weight=weight, on=on)
        sides = shape if isinstance(shape, tuple | list) else (shape,)
        self.shape = tuple(_checks.integer("each side of shape", side, least=1) for side in sides)
        self._length = math.prod(self.shape)
        if self._length < 2:
            raise InputError("total variation needs at least two entries")

    def _placed(self, size: int, meter: Meter) -> PlacedTerm:
        inner, outer = super()._placed(size, meter), Differences(self.shape)
        return inner._replace(
            function=self._function(outer.shape[0]),
            map=outer if inner.direct else Chain(outer, inner.map),
            offset=outer.apply(inner.offset),
        )
