"""The sum of the ℓ2 norms of groups."""

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Indices, Vector
from mpdist._samples import Sparse
from mpdist.functions.atomic import SeparableNorm
from mpdist.functions.base import Absorption, Function, WeightedNorm
from mpdist.functions.faces.term import On, Term
from mpdist.geometry.base import Decomposed
from mpdist.geometry.sampling import sparsify


class GroupNorm(SeparableNorm):
    absorption = Absorption.GROUPS

    def __init__(self, labels: Array) -> None:
        self._labels: Indices = np.unique(labels, return_inverse=True)[1]
        self.size, self.count = len(labels), int(self._labels.max(initial=-1)) + 1

    @property
    def labels(self) -> Indices:
        return self._labels

    def sizes(self, v: Array) -> Array:
        if v.ndim > 1:
            return np.stack([self.sizes(row) for row in v])
        return np.asarray(np.sqrt(np.bincount(self.labels, np.abs(v) ** 2, self.count)))

    def decompose(self, v: Vector) -> Decomposed:
        old = self.sizes(v)
        return old, lambda sizes: v * (sizes / np.where(old, old, 1))[self.labels]

    def among(self, indices: Indices) -> "GroupNorm":
        return GroupNorm(self.labels[indices])

    def sample(self, v: Vector, k: int, uniform: float) -> Sparse:
        """Whole groups, with about k entries in all."""
        sizes, factors = self.sizes(v), np.zeros(self.count)
        picks, values = sparsify(sizes, max(1, k * self.count // self.size), uniform)
        factors[picks] = values / sizes[picks]
        indices = np.flatnonzero(factors[self.labels])
        return Sparse(indices, np.stack([v[indices] * factors[self.labels[indices]], v[indices]]))


class Group(Term):
    """The penalty weight·Σ ‖z_g‖₂ over the groups g of z = B·x[on] + c. It zeroes whole groups.

    Args:
        groups: A label for each entry of z. Entries with equal labels form a group.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> b, penalty = np.array([6.0, 8.0, 7.0]), terms.Group(["a", "a", "b"], weight=5)
        >>> solve(Composite([terms.Squared(c=-b), penalty]), eps=1e-9).x.round(3)
        array([3., 4., 2.])
    """

    def __init__(
        self,
        groups: ArrayLike,
        B: object = None,
        c: ArrayLike | None = None,
        *,
        weight: float = 1.0,
        on: On = None,
    ) -> None:
        super().__init__(B, c, weight=weight, on=on)
        self.groups = _checks.labels("groups", groups, None, "")
        self._length = len(self.groups)

    def _function(self, length: int) -> Function:
        return WeightedNorm(GroupNorm(self.groups), self.weight)
