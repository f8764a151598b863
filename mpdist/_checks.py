"""Checks of users' arguments. Each returns the clean value or raises `InputError`."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from mpdist._arrays import Array, wide
from mpdist.errors import InputError


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A finite number that is at least 0, or above 0 if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if math.isfinite(result) and (result > 0 if positive else result >= 0):
            return result
    raise InputError(
        f"{name} must be a finite number {'above' if positive else 'of at least'} 0, not {value!r}"
    )


def integer(name: str, value: object, *, least: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def fit_order(p: object) -> float:
    """The p of an ℓp fit."""
    known = {"2": 2.0, "2.0": 2.0, "inf": math.inf}
    if str(p).lower() not in known:
        raise InputError(f"p must be 2 or inf, not {p!r}")
    return known[str(p).lower()]


def matrix_shape(shape: object) -> tuple[int, int]:
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise InputError(f"the matrix must have 2 dimensions, but its shape is {shape!r}")
    m, n = (integer("each dimension of the matrix", size, least=0) for size in shape)
    if m == 0 or n == 0:
        raise InputError(f"the matrix is empty: its shape is {m}x{n}")
    return m, n


def numeric_dtype(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but its type is {dtype}")


def unmasked(name: str, value: object) -> None:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them or leave them out")


def vector(name: str, value: object, length: int | None, per: str) -> Array:
    """A finite float64 or complex128 copy of a 1-D array, a single row or a single column."""
    unmasked(name, value)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    numeric_dtype(name, array.dtype)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InputError(f"{name} must be a vector, but its shape is {array.shape}")
    if length is not None and array.size != length:
        raise InputError(f"{name} has {array.size} entries, but the matrix has {length} {per}")
    result = array.astype(wide(array.dtype)).ravel()
    finite = np.isfinite(result)
    if not finite.all():
        index = int(finite.argmin())
        raise InputError(f"{name}[{index}] is {result[index]}; every entry must be finite")
    return result


def real_array(name: str, value: object) -> Array:
    """A finite float64 copy, of any shape."""
    unmasked(name, value)
    try:
        shape = np.shape(value)  # type: ignore[call-overload]
    except ValueError as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    return real_vector(name, np.ravel(value), None, "").reshape(shape)  # type: ignore[call-overload]


def real_vector(name: str, value: object, length: int | None, per: str) -> Array:
    if (result := vector(name, value, length, per)).dtype.kind == "c":
        raise InputError(f"{name} must be real")
    return result


def weights(name: str, value: object, length: int | None, per: str) -> Array:
    result = real_vector(name, value, length, per)
    if len(bad := np.flatnonzero(result < 0)):
        raise InputError(f"{name}[{bad[0]}] is {result[bad[0]]:g}, but no weight may be negative")
    return result


def labels(name: str, value: object, length: int | None, per: str) -> Array:
    """Numbers from 0 on that stand for labels of any one kind, in their sorted order."""
    unmasked(name, value)
    try:
        array = np.asarray(value)
        if array.ndim == 2 and 1 in array.shape:
            array = array.ravel()
        # NumPy would make the text "nan" of a NaN in a list of words.
        items = np.array(value, object) if isinstance(value, list | tuple) else array
        if array.ndim != 1 or not array.size or (items != items).any():
            raise ValueError
        numbers = np.unique(array, return_inverse=True)[1]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a flat list of labels of one kind, without NaN") from None
    if length not in (None, len(numbers)):
        raise InputError(f"{name} has {len(numbers)} entries, but the matrix has {length} {per}")
    return numbers


def real(name: str, value: object) -> float:
    """A finite number of either sign."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise InputError(f"{name} must be a finite number, not {value!r}")


def signs(taker: str, value: object) -> Array:
    """Labels of −1 and +1."""
    result = real_vector("labels", value, None, "")
    if len(bad := result[np.abs(result) != 1]):
        raise InputError(f"{taker} takes labels of -1 and +1, not {bad[0]:g}")
    return result


def of_sane_size(b: Array, name: str = "b") -> Array:
    if (size := np.abs(b).max()) and not 1e-100 < size < 1e100:
        raise InputError(f"{name} reaches {size:g}; rescale it to between 1e-100 and 1e100")
    return b
