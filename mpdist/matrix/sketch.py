"""Aᵀg for a fixed random g. Any change to an entry, beyond rounding, changes it."""

from functools import cached_property

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.matrix.matrix import Matrix


class Sketch:
    """Its values come from a pass that a run makes anyway."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.values: Array | None = None

    @cached_property
    def probe(self) -> Vector:
        """From the raw bits, because NumPy may change its distributions between releases."""
        bits = np.random.PCG64(0).random_raw(self.matrix.shape[0])
        uniform = (bits >> np.uint64(11)) / 2.0**53 - 0.5
        return np.asarray(uniform + np.copysign(0.5, uniform))

    def riding_on(self, y: Array) -> Array:
        """A stack for a pass, with the probe added if the values are still missing."""
        return y if self.values is not None else np.vstack([y, self.probe])

    def taken_from(self, aty: Array) -> Array:
        """The products of `riding_on(y)` that belong to y."""
        if self.values is not None:
            return aty
        self.values = aty[-1].copy()
        return aty[:-1]

    def finish(self) -> None:
        """For a run that will make no product with the matrix itself."""
        if self.values is None:
            self.values = self.matrix.rmatvec(self.probe)

    def holds(self) -> bool:
        """Whether the matrix still has these values. It takes one pass."""
        assert self.values is not None
        sizes = np.abs(self.values)
        change = np.abs(self.matrix.rmatvec(self.probe) - self.values)
        return bool((change <= 1e-10 * (sizes + sizes.mean())).all())
