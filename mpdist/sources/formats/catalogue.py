"""Which format a location holds, and opening it.

A format of single files is a module of this package with the functions of `FileFormat`, and a line
in `_FILE_FORMATS`. Its module is imported only once such a file is met.
"""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any, Protocol, cast

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats import libsvm, text
from mpdist.sources.formats.native import store_layout
from mpdist.sources.formats.native.source import NativeSource
from mpdist.sources.formats.parsing.stream import Stream
from mpdist.sources.formats.zarr import METADATA_FILES
from mpdist.sources.source import Source
from mpdist.sources.subset import subset
from mpdist.sources.windows import COLUMNS
from mpdist.storage.location import Location

#: How the files of each format begin, and whether they may be gzipped. The first match counts.
_FILE_FORMATS = {
    "npy": (rb"\x93NUMPY", False),
    "npz": (rb"PK(\x03\x04|\x05\x06)", False),
    # A user block may come first, such as the header of a MATLAB 7.3 file.
    "hdf5": (rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n", False),
    # Version 4 has no mark, only a type code, two sizes, a flag and the length of a name.
    "matlab": (
        rb"MATLAB.{118}(\0\x01IM|\x01\0MI)"
        rb"|[\0-\x34]\0{3}.{8}[\0\x01]\0{3}.\0{3}|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}",
        False,
    ),
    "matrix_market": (rb"(?i)(\xef\xbb\xbf)?\s*%%?MatrixMarket", True),
    "text": (rb"", True),
}
_START_BYTES = 2056


class FileFormat(Protocol):
    """`array` names one of several arrays in the file, or is None."""

    def matrix(self, location: Location, array: str | None, memory: int) -> Source:
        """What cannot be read in place is loaded, within `memory` bytes."""

    def vector(self, location: Location, array: str | None, length: int | None) -> Array:
        """The expected `length` settles ambiguities, and is not checked."""


def open_location(location: Location, array: str | None, memory: Callable[[], int]) -> Source:
    """The matrix in a file or a store."""
    if not _is_zarr(location):
        source = open_file(location, array, memory())
        source.identity = replace(source.identity, array=array)
        return source
    if array is None:
        record = store_layout.record_in(store_layout.read_document(location))
        if record is not None:
            return NativeSource(location, record)
    from mpdist.sources.formats.zarr.array import ZarrSource, open_array

    return ZarrSource(*open_array(location, array, vector=False))


def column_names(
    location: Location, array: str | None, memory: Callable[[], int]
) -> list[str] | None:
    """Of a table in text, only the first lines are read. It may have columns of words."""
    if _is_text(location):
        return text.column_names(location)
    return open_location(location, array, memory).identity.names.columns


def open_table(
    location: Location, apart: Sequence[str], array: str | None, memory: Callable[[], int]
) -> tuple[Source, Callable[[str], Array]]:
    """The table without the columns of these names, and what reads one of those."""
    if _is_text(location):
        return text.table(location, array, memory(), apart)
    whole = open_location(location, array, memory)
    places = {name: names.place(whole.identity.names.columns, name, location) for name in apart}
    rest = np.setdiff1d(np.arange(whole.shape[1]), list(places.values()))

    def read(name: str) -> Array:
        return np.ravel(
            whole.lines(COLUMNS, np.array([places[name]]), whole.whole.rows, BlockCache(0))
        )

    return subset(whole, None, rest), read


def _is_text(location: Location) -> bool:
    return not _is_zarr(location) and _file_format(location) is text


def read_vector(
    path: str | os.PathLike[str],
    array: str | None,
    options: Mapping[str, Any] | None,
    length: int | None,
) -> Array:
    """The vector in a file or a store."""
    location = Location(path, options)
    if not _is_zarr(location):
        return read_file_vector(location, array, length)
    from mpdist.sources.formats.zarr.array import Decoded, open_array

    stored, where = open_array(location, array, vector=True, length=length)
    if length not in (None, stored.size):
        raise InputError(f"{where} has the shape {stored.shape}, but {length} entries are needed")
    return Decoded(stored, where)[(slice(None),) * stored.ndim]


def open_file(location: Location, array: str | None, memory: int) -> Source:
    return _file_format(location).matrix(location, array, memory)


def read_file_vector(location: Location, array: str | None, length: int | None = None) -> Array:
    """Flattened, whether the file holds a row or a column."""
    return _file_format(location).vector(location, array, length).reshape(-1)


def _is_zarr(location: Location) -> bool:
    """True for a Zarr store, False for a file, and an error for anything else."""
    # Files come first where that can be trusted. A web server shows a folder as a file.
    info = location.info() if location.listable else None
    if info and info["type"] == "file" and (location.local or info["size"]):
        return False
    if any((location / name).info() for name in METADATA_FILES):
        return True
    if not location.listable and location.info():
        return False
    if info:
        raise InputError(f"{location} is a folder, but not a Zarr store")
    raise InputError(f"there is no file or store at {location}")


def _file_format(location: Location) -> FileFormat:
    stream = Stream(location)
    start = stream.read(0, _START_BYTES)
    name = next(n for n, (mark, _) in _FILE_FORMATS.items() if re.match(mark, start, re.DOTALL))
    if stream.gzipped and not _FILE_FORMATS[name][1]:
        raise InputError(f"{location} is a gzipped {name} file; unpack it with gunzip")
    if name == "text" and libsvm.recognises(location):
        name = "libsvm"
    return cast(FileFormat, import_module(f"mpdist.sources.formats.{name}"))
