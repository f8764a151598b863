"""The small dense table that a regression does not penalise, and its offset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array
from mpdist._public import PublicClass
from mpdist.errors import InputError
from mpdist.matrix import row_data
from mpdist.matrix.matrix import Matrix


class Covariates(PublicClass):
    """One a column, with their names if they came with any."""

    def __init__(self, values: Array, names: Sequence[str] | None) -> None:
        self.values, self.names = values, None if names is None else list(names)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)


def checked(
    given: Any, matrix: Matrix, left_out: Array | None, what: str = "covariates"
) -> tuple[Covariates | None, Array | None]:
    """For the rows of this matrix, and the rows that are left out with these covariates.

    Beside genotypes, PLINK's tables leave out a sample that lacks one.
    """
    if given is None:
        return None, left_out
    values, names, left_out = row_data.covariates_by_row(matrix, given, what, left_out)
    if not values.shape[1]:
        return None, left_out
    if values.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, but their type is {values.dtype}")
    if len(bad := np.argwhere(~np.isfinite(values))):
        i, j = bad[0]
        raise InputError(f"{what}[{i}, {j}] is {values[i, j]}; every entry must be finite")
    names = given.names if isinstance(given, Covariates) else names
    return Covariates(np.array(values, float, order="C"), names), left_out


def checked_offset(
    given: Any, matrix: Matrix, left_out: Array | None
) -> tuple[Covariates | None, Array | None]:
    """An offset is a covariate whose coefficient is 1."""
    offset, left_out = checked(given, matrix, left_out, "offset")
    if offset is not None and offset.shape[1] != 1:
        raise InputError(f"offset must have one number for each row, but has {offset.shape[1]}")
    if offset is not None:
        _checks.of_sane_size(offset.values, "offset")
    return offset, left_out
