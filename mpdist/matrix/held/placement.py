"""Where held columns lie. A `Pool` owns the placement: rounds see the pool, and descent `Columns`."""

from abc import ABC, abstractmethod

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.matrix.held.columns import Columns
from mpdist.matrix.unwrapped import Unwrapped

NO_COLUMNS: Indices = np.zeros(0, np.int64)


class Placement(ABC):
    """Some columns of a matrix, held in one place.

    They are kept in the order of their atoms, whatever the order in which they were added.
    """

    columns: Columns
    #: Whether a pass can hand over columns that it has read anyway, which saves reading them again.
    takes_from_pass = False

    def __init__(self, matrix: Unwrapped, labels: Indices, centred: bool) -> None:
        self._matrix, self._labels, self._centred = matrix, labels, centred or matrix.centred
        #: The numbers of its columns in the matrix.
        self.indices = NO_COLUMNS

    @classmethod
    def of(cls, matrix: Unwrapped, labels: Indices, centred: bool) -> "Placement":
        """An empty one. `labels` gives the atom of each column of the matrix."""
        return cls(matrix, labels, centred)

    @staticmethod
    @abstractmethod
    def capacity(matrix: Unwrapped) -> int:
        """How many columns of the average size there is room for now."""

    def add(self, indices: Indices, entries: Array | None = None) -> None:
        """Whole atoms, in increasing order, with their stored entries if those are at hand.

        Zero columns are left out.
        """
        if not len(indices):
            return
        self.indices = np.append(self.indices, self._take(indices, entries))
        if not np.isfinite(self.columns.norms).all():
            self._matrix.inner.adjoint(np.zeros(self.columns.length))  # It names any such entry.
            raise InputError("the norm of a column overflows float64; scale the data down")
        order = np.lexsort([self.indices, self._labels[self.indices]])
        self.keep(order[self.columns.norms[order] > 0])

    @abstractmethod
    def _take(self, indices: Indices, entries: Array | None) -> Indices:
        """Append these to `columns`, and return their indices in the order appended."""

    def keep(self, places: Indices) -> None:
        """Drop all columns but those at these places, which also give their new order."""
        self.indices, self.columns = self.indices[places], self.columns.subset(places)

    @abstractmethod
    def release(self) -> None:
        """Let all columns go, and free their memory."""
