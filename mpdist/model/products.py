"""A·x for the rows of a new matrix. Only the columns that x uses need be readable and finite."""

import warnings
from contextlib import suppress

import numpy as np

from mpdist._arrays import Array, Indices, Vector, wide
from mpdist.errors import InputError, StoreWarning, outside
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.operator import Operator
from mpdist.sources.cache import BlockCache
from mpdist.sources.packed import codes, kernels
from mpdist.sources.source import split_columns
from mpdist.sources.windows import COLUMNS


def product(
    matrix: Matrix, columns: Indices, coefficients: Array, fills: Vector, fills_nan: bool, what: str
) -> Array:
    """The sum of these columns times their coefficients, for each row of `coefficients`.

    A missing call stands for the fill of its column, and with `fills_nan` so does a NaN. A fill that
    is not known is NaN.
    """
    columns, first, back = np.unique(columns, return_index=True, return_inverse=True)
    merged = np.zeros((len(coefficients), len(columns)), coefficients.dtype)
    np.add.at(merged.T, back, coefficients.T)
    operator = Operator(matrix)
    fills, packed = fills[first], np.zeros(len(columns), bool)
    for block, here, _ in split_columns(operator.engine.source.column_blocks, columns):
        packed[here] = block.source.form == "packed" and not np.iscomplexobj(coefficients)
    total = _of_genotypes(operator, columns[packed], merged[:, packed], fills[packed], what)
    if packed.all():
        return total.astype(wide(coefficients.dtype, matrix.dtype), copy=False)
    fills = np.where(fills_nan, fills[~packed], np.nan)
    return np.asarray(total + _of_numbers(operator, columns[~packed], merged[:, ~packed], fills))


def _of_numbers(operator: Operator, columns: Indices, coefficients: Array, fills: Vector) -> Array:
    kind = wide(coefficients.dtype, operator.engine.source.dtype)
    whole = np.zeros((len(coefficients), operator.shape[1]), kind)
    whole[:, columns] = coefficients
    with suppress(InputError):  # An entry is not finite, perhaps in a column that is not used.
        return operator.images(whole)
    return _by_columns(operator, columns, coefficients, fills)


def _by_columns(operator: Operator, columns: Indices, coefficients: Array, fills: Vector) -> Array:
    source = operator.engine.source
    total = np.zeros((len(coefficients), source.shape[0]), wide(coefficients.dtype, source.dtype))
    # Where each batch of columns takes a pass, a batch is as large as memory allows.
    step = max(1, operator.capacity // (4 * total[0].nbytes))
    for start in range(0, len(columns), step):
        at = slice(start, start + step)
        try:
            lines = np.concatenate([own for _, own in operator.columns(columns[at])])
        except InputError:  # The engine refuses NaN, so the source is asked.
            if np.isnan(fills[at]).all():
                raise
            lines = source.lines(COLUMNS, columns[at], source.whole.rows, BlockCache(0))
            if not np.isfinite(lines := np.where(np.isnan(lines), fills[at, None], lines)).all():
                raise
        total += coefficients[:, at] @ lines
    return total


def _of_genotypes(
    operator: Operator, columns: Indices, coefficients: Array, fills: Vector, what: str
) -> Array:
    """They stay at 2 bits. Where the fit has no fill, the file's own mean is all there is."""
    m = operator.shape[0]
    total, missing = (
        codes.padded(np.zeros((len(coefficients), m))),
        np.zeros(len(columns), np.int64),
    )
    for batch, words in operator.stored_columns(columns):
        at, slots = np.searchsorted(columns, batch), np.arange(len(batch))
        missing[at] = codes.counts(words, m)[:, codes.MISSING]
        values = codes.values(np.where(np.isnan(fills[at]), codes.fills(words), fills[at]))
        for own, image in zip(coefficients[:, at], total, strict=True):
            kernels.combine(words, slots, values * own[:, None], range(len(image)), image)
    if missing.any():
        unknown = missing[np.isnan(fills)].any()
        warnings.warn(
            f"{missing.sum()} calls of the variants that the fit uses are missing in {what}, and each "
            "is read as its variant's mean in "
            + ("that file, as the fit does not record its own" if unknown else "the fit"),
            StoreWarning,
            stacklevel=outside(),
        )
    return total[:, :m].copy()
