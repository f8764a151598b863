"""The small dense table that a regression does not penalise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist._arrays import Array
from mpdist._faces import Face
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.opening import names_of, row_order


class Covariates(Face):
    """One a column, with their names if they came with any."""

    def __init__(self, values: Array, names: Sequence[str] | None) -> None:
        self.values, self.names = values, None if names is None else list(names)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)


def checked(given: Any, matrix: Matrix) -> Covariates | None:
    """For the rows of this matrix. If both have names for those, they are matched by name."""
    if given is None:
        return None
    rows, known = matrix.shape[0], names_of(given)
    names = given.names if isinstance(given, Covariates) else known.columns
    if isinstance(given, Matrix):
        given = given.columns(range(given.shape[1]))
    elif scipy.sparse.issparse(given):
        given = given.toarray()
    _checks.unmasked("covariates", given)
    try:
        values = np.asarray(given)
        if values.dtype == object:  # A frame of mixed types.
            values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"covariates must hold numbers; code categories as 0 and 1 ({error})"
        ) from None
    if values.dtype.kind not in "biuf":
        raise InputError(f"covariates must hold real numbers, but their type is {values.dtype}")
    if values.ndim not in (1, 2) or len(values) != rows:
        raise InputError(f"covariates has the shape {values.shape}, but the matrix has {rows} rows")
    values = np.array(values[:, None] if values.ndim == 1 else values, float, order="C")
    if len(bad := np.argwhere(~np.isfinite(values))):
        i, j = bad[0]
        raise InputError(f"covariates[{i}, {j}] is {values[i, j]}; every entry must be finite")
    values = values[row_order(matrix, known.rows, "the covariates")]
    return Covariates(values, names) if values.shape[1] else None
