"""Applying the answer of a run to the rows of another matrix."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mpdist._arrays import Array, Indices, Vector, scattered, wide
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix, identity_of
from mpdist.matrix.operator import Operator
from mpdist.sources.names import listing


def places(
    used: Indices, count: int, names: Sequence[str] | None, matrix: Matrix, what: str
) -> Indices:
    """Where the matrix has these of so many columns: by name if both have names, or else by position."""
    given = matrix.column_names
    if names is None or given is None or list(names) == given:
        if matrix.shape[1] != count:
            raise InputError(
                f"the fit has {count} columns and {what} has {matrix.shape[1]}, and they cannot be "
                f"matched by name, as {'the fit' if names is None else what} has no names"
            )
        if (names is None) != (given is None):
            lacking = "the fit" if names is None else what
            warnings.warn(
                f"{lacking} has no column names, so columns are matched by position", stacklevel=2
            )
        return used
    wanted, ours, theirs = [names[j] for j in used], Counter(names), Counter(given)
    if missing := [name for name in wanted if name not in theirs]:
        raise InputError(
            f"{what} lacks {len(missing)} of the columns that the fit uses: {listing(missing)}"
        )
    if twice := [name for name in wanted if max(ours[name], theirs[name]) > 1]:
        raise InputError(
            f"several columns are named {twice[0]!r}, so they cannot be matched; rename them"
        )
    numbers = {name: j for j, name in enumerate(given)}
    return np.array([numbers[name] for name in wanted], np.int64)


def product(matrix: Matrix, x: Array, names: Sequence[str] | None, what: str) -> Vector:
    """Only the columns that x uses need be there, and finite."""
    if names is None and identity_of(matrix).labels is not None:
        # A libsvm file ends with the last column that it uses, which need not be the fit's last.
        x = np.pad(x, (0, max(0, matrix.shape[1] - len(x))))[: matrix.shape[1]]
    used = np.flatnonzero(x)
    columns = places(used, len(x), names, matrix, what)
    order, operator = np.argsort(columns), Operator(matrix)
    columns, amounts = columns[order], x[used][order]
    if operator.engine.source.is_sparse and not np.iscomplexobj(x):
        return np.ravel(operator.images(scattered(amounts, columns, matrix.shape[1])[None]))
    total = np.zeros(matrix.shape[0], wide(x.dtype, matrix.dtype))
    # Where each batch of columns takes a pass, a batch is as large as memory allows.
    step = max(1, operator.capacity // (4 * total.nbytes))
    for start in range(0, len(columns), step):
        for batch, lines in operator.columns(columns[start : start + step]):
            total += amounts[np.searchsorted(columns, batch)] @ lines
    return total
