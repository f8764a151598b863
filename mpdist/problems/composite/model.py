"""The terms of a problem in their places, as one metered map from x to all their arguments."""

from collections.abc import Sequence

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.matrix.linear_map import LinearMap, Meter
from mpdist.problems.composite.term import Piece, stacked


class Model(LinearMap):
    """A call applies each map, or each adjoint, or both, once. Without a matrix, it counts as a pass."""

    def __init__(self, pieces: Sequence[Piece], size: int, meter: Meter, *, stored: bool) -> None:
        self.pieces, self.stored = pieces, stored
        #: `rows` says where each piece's argument, and its dual variable, lie in the whole.
        self._map, self.offset, self.rows = stacked(pieces, size)
        super().__init__(self._map.shape, meter, 0, 0.0)

    def only(self, indices: Sequence[int]) -> "Model":
        return Model(
            [self.pieces[i] for i in indices], self.shape[1], self.meter, stored=self.stored
        )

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

    def sweep(self, x: Array, y: Array) -> tuple[Array, Array]:
        return np.array([self.apply(v) for v in x]), np.array([self.adjoint(v) for v in y])

    def norms(self, steps: int) -> tuple[float, ...]:
        calls, norms = self.calls, tuple(piece.map.norm(steps) or 1.0 for piece in self.pieces)
        self.meter.calls = calls
        return norms
