"""The change of variables that turns a weighted norm, or one of a sum of parts, into a plain one."""

from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.functions.atomic import AtomicNorm
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.views.combinations import Repeated
from mpdist.matrix.views.scaled import Scaled


class Variables(NamedTuple):
    """The methods work with u, whose norm has no weights. The user's x is the sum of its parts."""

    norm: AtomicNorm
    #: The parts are u·factors, cut into `copies` equal lengths. A factor of 0 takes its column out.
    factors: Vector | None = None
    copies: int = 1

    @property
    def unsampled(self) -> str | None:
        return "it has no sampler for a sum of parts" if self.copies > 1 else None

    @property
    def free(self) -> Indices:
        """The columns that the norm does not see. A problem must fit them in some other way."""
        return np.zeros(0, np.int64) if self.factors is None else np.flatnonzero(self.factors == 0)

    def x(self, u: Vector) -> Vector:
        scaled = u if self.factors is None else u * self.factors
        return scaled if self.copies == 1 else scaled.reshape(self.copies, -1).sum(axis=0)

    def parts(self, u: Vector) -> Array | None:
        if self.copies == 1 or self.factors is None:
            return None
        return (u * self.factors).reshape(self.copies, -1)

    def u(self, x: Vector) -> Vector:
        shares = np.tile(x / self.copies, self.copies)
        return (
            shares
            if self.factors is None
            else shares / np.where(self.factors, self.factors, np.inf)
        )

    def for_columns_over(self, sizes: Vector) -> "Variables":
        """For a norm that is to apply to the coefficients of the columns divided by these sizes.

        A column of size 0 is taken out.
        """
        factors = 1 if self.factors is None else self.factors
        return self._replace(factors=factors / np.where(sizes, sizes, np.inf))

    def view(self, matrix: LinearMap) -> LinearMap:
        """The map from u to A·x."""
        repeated = matrix if self.copies == 1 else Repeated(matrix, self.copies)
        return repeated if self.factors is None else Scaled(repeated, self.factors)
