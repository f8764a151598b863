"""From what the user passes to a `Source`."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.arrays.linear_operator import OperatorSource
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.formats import catalogue
from mpdist.sources.generators import specs
from mpdist.sources.source import Source
from mpdist.storage.location import Location


def open_source(
    source: Any, array: str | None, options: Mapping[str, Any] | None, memory: Callable[[], int]
) -> Source:
    opened = _open(source, array, options, memory)
    if (labelled := names.of_table(source)) is not None:
        opened.identity = replace(opened.identity, names=labelled)
    return opened


def open_table(
    location: Location, apart: Sequence[str], array: str | None, memory: Callable[[], int]
) -> tuple[Source, Callable[[str], Array]]:
    """The table without the columns of these names, and what reads one of those."""
    opened, read = catalogue.open_table(location, apart, array, memory)
    opened.identity = replace(opened.identity, origin=(location, array), without=tuple(apart))
    return opened, read


def _marked(source: Source, token: object) -> Source:
    source.identity = replace(source.identity, token=token)
    return source


def _open(
    source: Any, array: str | None, options: Mapping[str, Any] | None, memory: Callable[[], int]
) -> Source:
    if isinstance(source, Location):
        opened = catalogue.open_location(source, array, memory)
        opened.identity = replace(opened.identity, origin=(source, array))
        return opened
    if isinstance(source, str | os.PathLike) and not (
        isinstance(source, str) and specs.is_spec(source)
    ):
        return open_source(Location(source, options), array, None, memory)
    if array is not None:
        raise InputError(f"the name {array!r} needs a file or a store to be looked up in")
    if isinstance(source, Source):
        return source
    if isinstance(source, str):
        generator = specs.from_spec(source)
        generator.identity = replace(generator.identity, origin=(source, None))
        return generator
    if scipy.sparse.issparse(source):
        return SparseSource(source)
    if _is(source, "xarray", "DataArray"):
        return open_source(source.data, None, options, memory)
    if _is(source, "scipy.sparse.linalg", "LinearOperator"):
        return _marked(OperatorSource(source), id(source))
    if _is(source, "h5py", "Dataset"):
        path, name = source.file.filename, source.name
        source.file.flush()
        return open_source(path, name, options, memory)
    if _is(source, "zarr", "Array"):
        from mpdist.sources.formats.zarr.array import ZarrSource

        if _is(source.store, "zarr.storage", "LocalStore"):  # Its path may be relative.
            return open_source(Location(source.store.root / source.path), None, None, memory)
        return _marked(ZarrSource(source), id(source))
    if _is(source, "dask.array", "Array"):
        from mpdist.sources.arrays.dask_array import open_dask

        return _marked(open_dask(source), source.name)
    return _open_array(source)


def _is(value: object, module: str, kind: str) -> bool:
    """Like isinstance, without importing a module that the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def _open_array(source: object) -> Source:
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
