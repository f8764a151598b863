"""Matrices and vectors in single files.

A format is a module with the functions of `_Format`, and a line in `_FORMATS`.
"""

import re
from importlib import import_module
from typing import Protocol, cast

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.base import Source
from mpdist.sources.files import libsvm
from mpdist.sources.files.stream import Stream
from mpdist.storage.location import Location

#: How the files of each format begin, and whether they may be gzipped. The first match counts.
_FORMATS = {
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


class _Format(Protocol):
    def matrix(self, location: Location, array: str | None, memory: int) -> Source: ...

    def vector(self, location: Location, array: str | None, length: int | None) -> Array: ...


def open_file(location: Location, array: str | None, memory: int) -> Source:
    """The matrix in a file. What cannot be read in place is loaded, within `memory` bytes."""
    return _format(location).matrix(location, array, memory)


def read_vector(location: Location, array: str | None, length: int | None = None) -> Array:
    """The vector in a file, 1-D. The expected `length` settles ambiguities, and is not checked."""
    return _format(location).vector(location, array, length).reshape(-1)


def _format(location: Location) -> _Format:
    stream = Stream(location)
    start = stream.read(0, _START_BYTES)
    name = next(name for name, (mark, _) in _FORMATS.items() if re.match(mark, start, re.DOTALL))
    if stream.gzipped and not _FORMATS[name][1]:
        raise InputError(f"{location} is a gzipped {name} file; unpack it with gunzip")
    if name == "text" and libsvm.recognises(location):
        name = "libsvm"
    return cast(_Format, import_module(f"{__name__}.{name}"))
