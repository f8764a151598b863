"""Zarr arrays in scikit-learn's cross-validation and searches.

Those take the rows of a split as `X[rows, ...]`, which zarr refuses, before any estimator sees X. There
is no hook for it, so the one function that does so is wrapped. What worked before is left as it was.
"""

import functools
from importlib import import_module
from typing import Any

from mpdist.matrix.opening import open_matrix


def take_zarr_arrays() -> None:
    """Where zarr refuses the rows of a matrix, they come as a view of it."""
    try:
        module: Any = import_module("sklearn.utils._indexing")
        original = module._array_indexing  # noqa: SLF001
    except (ImportError, AttributeError):
        return  # Then users pass `open_matrix(X)`, which needs none of this.

    @functools.wraps(original)
    def indexing(array: Any, key: Any, *others: Any, **options: Any) -> Any:
        try:
            return original(array, key, *others, **options)
        except (IndexError, ValueError):
            is_zarr = type(array).__module__.partition(".")[0] == "zarr"
            if not (is_zarr and array.ndim == 2 and options.get("axis") == 0):
                raise
        return open_matrix(array)[key]

    module._array_indexing = indexing  # noqa: SLF001
