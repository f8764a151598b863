"""From what the user passes to a `Source`."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.arrays.linear_operator import OperatorSource
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.formats import catalogue, frames, shards, tables
from mpdist.sources.formats.tables import Table
from mpdist.sources.generators import specs
from mpdist.sources.reading import Reading
from mpdist.sources.source import Source
from mpdist.sources.subset import subset
from mpdist.storage.location import Location


def open_source(
    source: Any, reading: Reading, options: Mapping[str, Any] | None, memory: Callable[[], int]
) -> Source:
    if is_stored(source):
        return open_table(source, reading, options, memory).source
    if _is(source, "h5py", "Dataset") and reading.array is None:
        source.file.flush()
        return open_source(source.file.filename, reading._replace(array=source.name), None, memory)
    if _is(source, "anndata", "AnnData") and source.isbacked and not source.is_view:
        return open_source(source.filename, reading, None, memory)
    if _is(source, "anndata", "AnnData"):
        whole = _of_anndata(source, reading.array or "X", options, memory)
        return tables.split(whole, reading, "the AnnData").source
    if reading.array is not None:
        raise InputError(f"the name {reading.array!r} needs a file or a store to be looked up in")
    if frames.is_frame(source):
        return frames.open_frame(source, reading)
    reading.refuse("anything but a libsvm file", "libsvm_base", "libsvm_width")
    opened = _open(source, options, memory)
    if (labelled := names.of_table(source)) is not None:
        opened.identity = replace(opened.identity, names=labelled)
    return tables.split(opened, reading, "the matrix").source


def open_table(
    where: Any, reading: Reading, options: Mapping[str, Any] | None, memory: Callable[[], int]
) -> Table:
    """From a file, a store, a folder of parts or a list of them."""
    origin: Location | tuple[Location, ...]
    if isinstance(where, list | tuple):
        origin = tuple(Location(own, options) for own in where)
        source, column = catalogue.open_parts(origin, reading, memory, None)
    else:
        origin = where if isinstance(where, Location) else Location(where, options)
        source, column = catalogue.open_table(origin, reading, memory)
    table = without_rows(Table(source, column), reading.without_rows)
    identity, given = table.source.identity, origin if isinstance(origin, tuple) else (origin,)
    loaded = tuple(own for own in given if not any(place.within(own) for place in identity.places))
    table.source.identity = replace(identity, origin=(origin, reading), loaded_from=loaded)
    return table


def without_rows(table: Table, rows: Sequence[int]) -> Table:
    if not rows:
        return table
    identity = table.source.identity
    source = subset(
        table.source, kept := np.delete(np.arange(table.source.shape[0]), list(rows)), None
    )
    origin = identity.origin and (
        identity.origin[0],
        identity.origin[1]._replace(without_rows=tuple(rows)),
    )
    notes = *identity.notes, f"without {len(rows)} of its rows"
    # Numbers that only counted the rows now tell which are left.
    given = names.pick(identity.names.given_rows, kept)
    known = source.identity.names.with_rows(given, identity.names.index_column)
    source.identity = replace(source.identity, origin=origin, notes=notes, names=known)
    return Table(source, lambda name: table.column(name).picked(kept))


def _is_path(source: object) -> bool:
    return isinstance(source, os.PathLike) or (
        isinstance(source, str) and not specs.is_spec(source)
    )


def is_stored(source: object) -> bool:
    """Whether it is the path of a file, a store or a folder, or a list of paths."""
    return isinstance(source, Location) or _is_path(source) or are_paths(source)


def are_paths(source: object) -> bool:
    return isinstance(source, list | tuple) and len(source) > 0 and all(map(_is_path, source))


def _is_matrix(value: object) -> bool:
    return len(getattr(value, "shape", ())) == 2


def _marked(source: Source, token: object) -> Source:
    source.identity = replace(source.identity, token=token)
    return source


def _open(source: Any, options: Mapping[str, Any] | None, memory: Callable[[], int]) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, str):
        generator = specs.from_spec(source)
        generator.identity = replace(generator.identity, origin=(source, Reading()))
        return generator
    if scipy.sparse.issparse(source):
        return SparseSource(source)
    if _is(source, "xarray", "DataArray"):
        return open_source(source.data, Reading(), options, memory)
    if all(hasattr(source, name) for name in ("shape", "matvec", "rmatvec")):
        return _marked(OperatorSource(source), id(source))
    if isinstance(source, list | tuple) and source and all(map(_is_matrix, source)):
        parts = [
            tables.split(open_source(own, Reading(), options, memory), Reading(), "")
            for own in source
        ]
        return shards.joined(parts, [f"part {k}" for k in range(len(parts))], None).source
    if _is(source, "zarr", "Array"):
        from mpdist.sources.formats.zarr.array import ZarrSource

        if _is(source.store, "zarr.storage", "LocalStore"):  # Its path may be relative.
            return open_source(Location(source.store.root / source.path), Reading(), None, memory)
        return _marked(ZarrSource(source), id(source))
    if _is(source, "dask.array", "Array"):
        from mpdist.sources.arrays.dask_array import open_dask

        return _marked(open_dask(source), source.name)
    return _open_array(source)


def _of_anndata(
    data: Any, array: str, options: Mapping[str, Any] | None, memory: Callable[[], int]
) -> Source:
    """Its arrays have the names that they have in its file."""
    arrays = {"X": (data.X, data.var_names)}
    arrays |= {f"layers/{name}": (own, data.var_names) for name, own in data.layers.items()}
    arrays |= {
        f"obsm/{name}": (own, getattr(own, "columns", None)) for name, own in data.obsm.items()
    }
    arrays |= {} if data.raw is None else {"raw/X": (data.raw.X, data.raw.var_names)}
    if array not in arrays:
        raise InputError(f"the AnnData has no array {array!r}, only {names.listing([*arrays])}")
    values, columns = arrays[array]
    opened = open_source(values, Reading(), options, memory)
    known = names.Names.listed(list(data.obs_names), None if columns is None else list(columns))
    opened.identity = replace(opened.identity, names=known, form=opened.form, array=array)
    return opened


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
