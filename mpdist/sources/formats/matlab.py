"""MATLAB files of versions 4 to 7, which are loaded. Version 7.3 is HDF5."""

import io
import math
import struct
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
import scipy.io

from mpdist._arrays import Array
from mpdist.sources.formats import choice, loading
from mpdist.sources.source import Source
from mpdist.storage.location import Location

#: The bytes of an entry, for each class of numbers.
ENTRY_BYTES = {"double": 8, "single": 4, "logical": 1} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_KIND = "a MATLAB file"


def matrix(location: Location, array: str | None, memory: int) -> Source:
    shapes, classes = _variables(location)
    name = choice.choose(location, shapes, array, vector=False)
    # The listing calls a sparse logical matrix "logical", and gives no count of nonzeros.
    if classes[name] not in ("sparse", "logical"):
        size = math.prod(shapes[name]) * ENTRY_BYTES[classes[name]]
        loading.require_room(location, size, memory, "save it with -v7.3, which is read in place")
    loaded = _load(location, name)
    if isinstance(loaded, np.ndarray):
        loading.require_room(location, loaded.nbytes, memory, loading.SAVE_DENSE)
    else:
        size = loading.sparse_size(loaded.shape, loaded.nnz)
        loading.require_room(location, size, memory, loading.KEEP_SPARSE)
    source = loading.as_source(loaded)
    source.identity = replace(source.identity, notes=choice.notes(name))
    return source


def vector(location: Location, array: str | None, length: int | None) -> tuple[Array, str]:
    shapes, _ = _variables(location)
    name = choice.choose(location, shapes, array, vector=True, length=length)
    choice.require_vector(location, shapes[name], length)
    return loading.as_dense(_load(location, name)), name


def _variables(location: Location) -> tuple[dict[str, tuple[int, ...]], dict[str, str]]:
    """The shapes and the classes of the variables that hold numbers."""
    with loading.reading(location, _KIND), location.open() as file:
        found = [v for v in _listed(file) if v[2] in ENTRY_BYTES or v[2] == "sparse"]
    found = [variable for variable in found if not variable[0].startswith("__")]
    return {name: shape for name, shape, _ in found}, {name: kind for name, _, kind in found}


def _listed(file: IO[bytes]) -> list[Any]:
    """SciPy cannot list a file with an object in it, such as a string, so it gets one at a time."""
    with suppress(TypeError):
        return list(scipy.io.whosmat(file))
    file.seek(0)
    header, found = file.read(128), []
    while len(tag := file.read(8)) == 8:
        (size,), start = (
            struct.unpack("<I" if header.endswith(b"IM") else ">I", tag[4:]),
            file.tell(),
        )
        with suppress(TypeError):
            found += scipy.io.whosmat(io.BytesIO(header + tag + file.read(min(size, 1 << 18))))
        file.seek(start + size)
    return found


def _load(location: Location, name: str) -> Any:
    with loading.reading(location, _KIND), location.open() as file:
        return loading.checked(scipy.io.loadmat(file, variable_names=[name], spmatrix=False)[name])
