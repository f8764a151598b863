"""The sum of the ℓ2 norms of groups."""

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Indices, Step, Vector, per_entry
from mpdist._jit import kernel
from mpdist._samples import Sparse
from mpdist.functions.atomic import SeparableNorm
from mpdist.functions.base import Absorption, Function, WeightedNorm
from mpdist.functions.derivatives import Derivative
from mpdist.functions.public.term import On, Term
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

    def shrink(self, v: Vector, level: Step) -> Vector:
        if (levels := per_entry(level)) is None:
            return super().shrink(v, level)
        return shrink_groups(v, levels, self.labels, self.count)

    def shrink_derivative(self, v: Vector, level: Step) -> Derivative:
        sizes = self.sizes(v)[self.labels]
        kept = sizes > level
        lost, unit = (np.where(kept, top / np.where(kept, sizes, 1), 0) for top in (level, v))
        units = scipy.sparse.csr_array((unit, (self.labels, np.arange(self.size))))
        return lambda stack: (
            stack * (kept - lost) + (units @ stack.T)[self.labels].T * (lost * unit)
        )

    def among(self, indices: Indices) -> "GroupNorm":
        return GroupNorm(self.labels[indices])

    def sample(self, v: Vector, k: int, uniform: float) -> Sparse:
        """Whole groups, with about k entries in all."""
        sizes, factors = self.sizes(v), np.zeros(self.count)
        picks, values = sparsify(sizes, max(1, k * self.count // self.size), uniform)
        factors[picks] = values / sizes[picks]
        indices = np.flatnonzero(factors[self.labels])
        return Sparse(indices, np.stack([v[indices] * factors[self.labels[indices]], v[indices]]))


def shrink_groups(v: Vector, levels: Vector, labels: Indices, count: int) -> Vector:
    """With a level for each entry, z = v·r/(r + level), where r is the norm of z's group."""
    radii = _radii(np.abs(v), levels, labels, count)[labels]
    return v * (radii / (radii + levels))


@kernel
def _radii(v: Vector, levels: Vector, labels: Indices, count: int) -> Vector:
    """The roots of 1/‖v/(r + levels)‖ = 1. That is concave, so Newton's method climbs to them."""
    radii = np.zeros(count)
    for _ in range(100):
        squares, slopes, settled = np.zeros(count), np.zeros(count), True
        for j in range(len(v)):
            share = 1 / (radii[labels[j]] + levels[j])
            squares[labels[j]] += (v[j] * share) ** 2
            slopes[labels[j]] += (v[j] * share) ** 2 * share
        for group in range(count):
            if squares[group] > 1 + 1e-14:
                radii[group] += squares[group] * (np.sqrt(squares[group]) - 1) / slopes[group]
                settled = False
        if settled:
            break
    return radii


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
