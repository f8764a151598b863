"""Array types and the few array helpers that every layer needs."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
#: One step size for a whole vector, or one for each of its entries.
Step: TypeAlias = float | Vector

#: A difference below this share of the numbers' size is what a few dozen operations leave in float64.
NOISE = 1e-14


def dot(a: Array, b: Array) -> float:
    """The real inner product, of complex vectors too."""
    return float(np.vdot(a, b).real)


def norm(v: Array, order: float) -> float:
    """‖v‖ for order 1, 2 or ∞, without the overhead of `numpy.linalg.norm`."""
    if order == 2:
        return math.sqrt(dot(v, v))
    return float(np.abs(v).sum() if order == 1 else np.abs(v).max())


def conjugate(order: float) -> float:
    """The q with 1/order + 1/q = 1."""
    return {1: np.inf, 2: 2.0, np.inf: 1.0}[order]


def plain(array: Array) -> Array:
    """Contiguous, aligned and writable, as kernels want it. Arrays from the network may be none."""
    return array if array.flags.carray else np.array(array, order="C")


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """An empty array that starts a cache line. Loads that straddle two take a fifth longer."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def aligned_copy(array: Array, dtype: DTypeLike = np.float64) -> Array:
    out = aligned(array.shape, dtype)
    out[...] = array
    return out


def scattered(values: Array, places: Indices, size: int) -> Array:
    """A vector of this size, with the values at these places and zeros elsewhere."""
    whole = np.zeros(size, values.dtype)
    whole[places] = values
    return whole


def wide(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which numbers of these types are summed."""
    return np.dtype(np.complex128 if any(dtype.kind == "c" for dtype in dtypes) else np.float64)


def parts(stack: Array) -> Array:
    """The real parts of a stack of vectors, above their imaginary parts."""
    return np.concatenate([stack.real, stack.imag])


def joined(stack: Array) -> Array:
    """The inverse of `parts`."""
    return np.asarray(stack[: len(stack) // 2] + 1j * stack[len(stack) // 2 :])


def per_entry(step: Step) -> Vector | None:
    return step if isinstance(step, np.ndarray) else None


def is_zero(step: Step) -> bool:
    return per_entry(step) is None and not step


def without_zeros(sizes: Vector) -> Vector:
    """Sizes to divide by: each 0 becomes the largest of them, or 1 if all are 0."""
    return np.where(sizes, sizes, sizes.max() or 1.0)
