"""Array types and the few array helpers that every layer needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]


def norm(v: Vector, order: float) -> float:
    """‖v‖ for order 1, 2 or ∞, without the overhead of `numpy.linalg.norm`."""
    if order == 2:
        return float(np.sqrt(v @ v))
    if order == 1:
        return float(np.abs(v).sum())
    return float(max(v.max(), -v.min()))


def conjugate(order: float) -> float:
    """The q with 1/order + 1/q = 1."""
    return {1: np.inf, 2: 2.0, np.inf: 1.0}[order]


def plain(array: Array) -> Array:
    """Contiguous, aligned and writable, as kernels want it. Arrays from the network may be none."""
    return array if array.flags.carray else np.array(array, order="C")
