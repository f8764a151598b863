"""The forms in which columns are held. A new one is a subclass of `LocalColumns`, and a line here."""

from typing import Any

import numpy as np

from mpdist._arrays import Indices, Vector
from mpdist.matrix.held.local import DenseColumns, LocalColumns, SparseColumns
from mpdist.matrix.held.packed import PackedColumns
from mpdist.sources.packed import codes


def columns_of(
    entries: Any, slots: Indices, factors: Vector, centred: bool, length: int
) -> LocalColumns:
    """`entries` has a column in each row. It is an array, packed columns or a CSR matrix."""
    if not isinstance(entries, np.ndarray):
        return SparseColumns.of(entries, slots, factors, centred, length)
    kind = PackedColumns if entries.dtype == codes.WORD else DenseColumns
    return kind.of(entries, slots, factors, centred, length)
