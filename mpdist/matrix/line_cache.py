"""The rows or columns that a run used most recently, kept on the driver."""

from collections import OrderedDict

import numpy as np
from numpy.typing import DTypeLike

from mpdist._arrays import Array, Indices
from mpdist.sources import dense


class LineCache:
    """Samples return to the same lines again and again, as the iterates settle on their support."""

    def __init__(self, lines: int, length: int, dtype: DTypeLike, size: int) -> None:
        kind = dense.kernel_dtype(np.dtype(dtype))
        self.capacity = min(lines, max(1, size // (length * kind.itemsize)))
        self._slab = np.empty((self.capacity, length), kind)
        self._places: OrderedDict[int, int] = OrderedDict()

    def missing(self, indices: Indices) -> Indices:
        return indices[[index not in self._places for index in indices.tolist()]]

    def combine(self, indices: Indices, fetched: Array, weights: Array, out: Array) -> None:
        """Add the combinations of at most `capacity` lines to `out`, given the missing ones."""
        places, missing = self._places, self.missing(indices).tolist()
        for index in indices.tolist():
            if index in places:
                places.move_to_end(index)
        for index, line in zip(missing, fetched, strict=True):
            full = len(places) == self.capacity
            places[index] = places.popitem(last=False)[1] if full else len(places)
            self._slab[places[index]] = line
        picks = np.array([places[index] for index in indices.tolist()], np.int64)
        dense.combine(self._slab, picks, weights, range(self._slab.shape[1]), out)
