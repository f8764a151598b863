"""The terms of a problem in their places, as one metered map from x to all their arguments."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpdist._arrays import Array, Vector, without_zeros
from mpdist.functions.base import Function
from mpdist.functions.public.term import PlacedTerm, stacked
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.maps import Dense
from mpdist.matrix.meter import Meter

#: The most columns for which a least-squares problem is solved directly.
_FACTORISED = 3000


class TermStack(LinearMap):
    """A call applies each map, or each adjoint, or both, once. Without a matrix, it counts as a pass."""

    def __init__(
        self, terms: Sequence[PlacedTerm], size: int, meter: Meter, *, stored: bool
    ) -> None:
        self.terms, self.stored = terms, stored
        #: `rows` says where each term's argument, and its dual variable, lie in the whole.
        self._map, self.offset, self.rows = stacked(terms, size)
        super().__init__(self._map.shape, meter, 0, 0.0)

    def paired(self, whole: Vector) -> list[tuple[Function, Vector]]:
        """Each term's function, with its part of all the arguments or of all the dual variables."""
        return [(t.function, whole[rows]) for t, rows in zip(self.terms, self.rows, strict=True)]

    def only(self, indices: Sequence[int]) -> "TermStack":
        return TermStack(
            [self.terms[i] for i in indices], self.shape[1], self.meter, stored=self.stored
        )

    def mapped(self) -> "TermStack":
        """The terms that act on a product, and not on x itself."""
        return self.only([i for i, term in enumerate(self.terms) if not term.direct])

    def _called(self, before: int) -> None:
        self.meter.calls = before + 1
        if not self.stored:
            self.meter.spend(1)

    def apply(self, x: Vector) -> Vector:
        before, image = self.calls, self._map.apply(x)
        self._called(before)
        return image

    def adjoint(self, y: Vector) -> Vector:
        before, back = self.calls, self._map.adjoint(y)
        self._called(before)
        return back

    def products(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        before, both = self.calls, self._map.products(x, y)
        self._called(before)
        return both

    def full_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        before, both = self.calls, self._map.full_pass(x, y)
        self._called(before)
        return both

    @cached_property
    def is_held(self) -> bool:
        """Whether all its maps are arrays in memory, of a size that can be factorised."""
        held = all(term.direct or isinstance(term.map, Dense) for term in self.terms)
        return held and self.shape[1] <= _FACTORISED

    def held(self) -> "TermStack":
        """The same terms, with every map read into an array. Its products are free."""
        terms = [t if t.direct else t._replace(map=Dense(t.map.dense())) for t in self.terms]
        return TermStack(terms, self.shape[1], Meter(1), stored=True)

    @cached_property
    def dense(self) -> Array:
        whole = np.zeros(self.shape)
        for term, rows in zip(self.terms, self.rows, strict=True):
            whole[rows, term.on] = term.map.dense()
        return whole

    @cached_property
    def column_sizes(self) -> Vector:
        """Estimates of the norms of the columns of its matrices, from one pass."""
        mapped = self.mapped()
        sizes = mapped.column_norms if mapped.terms else np.ones(self.shape[1])
        return without_zeros(sizes)

    def norms(self, steps: int) -> tuple[float, ...]:
        calls, norms = self.calls, tuple(term.map.norm(steps) or 1.0 for term in self.terms)
        self.meter.calls = calls
        return norms
