"""From what the user passes to a `Source`."""

import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist.errors import InputError, StoreError
from mpdist.sources import specs
from mpdist.sources.base import Source
from mpdist.sources.in_memory import ArraySource
from mpdist.sources.sparse import SparseSource


def open_source(source: object, storage_options: Mapping[str, Any] | None) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, str) and specs.is_spec(source):
        return specs.from_spec(source)
    if isinstance(source, str | os.PathLike):
        return _open_location(os.fspath(source), storage_options)
    if scipy.sparse.issparse(source):
        return SparseSource(source)
    if "zarr" in sys.modules and isinstance(source, sys.modules["zarr"].Array):
        from mpdist.sources.zarr_array import ZarrSource

        return ZarrSource(source)
    _checks.unmasked("the matrix", source)
    try:
        array = np.asarray(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"the matrix is not an array of numbers: {error}") from error
    if array.ndim == 0:
        raise InputError(
            f"cannot use a {type(source).__name__} as a matrix; pass a path, a URL, a generator "
            "spec or an array"
        )
    return ArraySource(array)


def _open_location(location: str, storage_options: Mapping[str, Any] | None) -> Source:
    import zarr

    from mpdist.sources.zarr_array import ZarrSource

    if "://" not in location:
        location = os.path.abspath(location)  # noqa: PTH100
    try:
        options = dict(storage_options) if storage_options else None
        return ZarrSource(zarr.open_array(location, mode="r", storage_options=options))
    except FileNotFoundError as error:
        raise InputError(f"there is no Zarr array at {location}") from error
    except OSError as error:
        raise StoreError(f"cannot read {location}: {error}") from error
