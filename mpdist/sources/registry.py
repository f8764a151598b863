"""From what the user passes to a `Source`, or to a vector."""

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources import files, specs
from mpdist.sources.base import Source
from mpdist.sources.in_memory import ArraySource
from mpdist.sources.linear_operator import OperatorSource
from mpdist.sources.native import layout
from mpdist.sources.native.source import NativeSource
from mpdist.sources.sparse import SparseSource
from mpdist.storage.location import Location

Options = Mapping[str, Any] | None


def open_source(
    source: Any, array: str | None, options: Options, memory: Callable[[], int]
) -> Source:
    if isinstance(source, Location):
        opened = _open_location(source, array, memory)
        opened.origin = source, array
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
        generator.origin = source, None
        return generator
    if scipy.sparse.issparse(source):
        return SparseSource(source)
    if _is(source, "xarray", "DataArray"):
        return open_source(source.data, None, options, memory)
    if _is(source, "scipy.sparse.linalg", "LinearOperator"):
        return OperatorSource(source)
    if _is(source, "h5py", "Dataset"):
        path, name = source.file.filename, source.name
        source.file.flush()
        return open_source(path, name, options, memory)
    if _is(source, "zarr", "Array"):
        from mpdist.sources.zarrs.array import ZarrSource

        if _is(source.store, "zarr.storage", "LocalStore"):  # Its path may be relative.
            return open_source(Location(source.store.root / source.path), None, None, memory)
        return ZarrSource(source)
    if _is(source, "dask.array", "Array"):
        from mpdist.sources.dask_array import open_dask

        return open_dask(source)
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


def _is_zarr(location: Location) -> bool:
    """True for a Zarr store, False for a file, and an error for anything else."""
    # Files come first where that can be trusted. A web server shows a folder as a file.
    info = location.info() if location.listable else None
    if info and info["type"] == "file" and (location.local or info["size"]):
        return False
    if any((location / name).info() for name in ("zarr.json", ".zarray", ".zgroup")):
        return True
    if not location.listable and location.info():
        return False
    if info:
        raise InputError(f"{location} is a folder, but not a Zarr store")
    raise InputError(f"there is no file or store at {location}")


def _open_location(location: Location, array: str | None, memory: Callable[[], int]) -> Source:
    if not _is_zarr(location):
        source = files.open_file(location, array, memory())
        source.array = array
        return source
    if array is None and (record := layout.record_in(layout.read_document(location))) is not None:
        return NativeSource(location, record)
    from mpdist.sources.zarrs.array import ZarrSource, open_array

    return ZarrSource(*open_array(location, array, vector=False))


def read_vector(
    path: str | os.PathLike[str], array: str | None, options: Options, length: int | None
) -> Array:
    location = Location(path, options)
    if not _is_zarr(location):
        return files.read_vector(location, array, length)
    from mpdist.sources.zarrs.array import Decoded, open_array

    stored, where = open_array(location, array, vector=True, length=length)
    if length not in (None, stored.size):
        raise InputError(f"{where} has the shape {stored.shape}, but {length} entries are needed")
    return Decoded(stored, where)[(slice(None),) * stored.ndim]
