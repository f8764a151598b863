"""MATLAB files of versions 4 to 7, which are loaded. Version 7.3 is HDF5."""

import math
from typing import Any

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
    return loading.as_source(loaded)


def vector(location: Location, array: str | None, length: int | None) -> Array:
    shapes, _ = _variables(location)
    name = choice.choose(location, shapes, array, vector=True, length=length)
    choice.require_vector(location, shapes[name])
    return loading.as_dense(_load(location, name))


def _variables(location: Location) -> tuple[dict[str, tuple[int, ...]], dict[str, str]]:
    """The shapes and the classes of the variables that hold numbers."""
    with loading.reading(location, _KIND), location.open() as file:
        found = [v for v in scipy.io.whosmat(file) if v[2] in ENTRY_BYTES or v[2] == "sparse"]
    found = [variable for variable in found if not variable[0].startswith("__")]
    return {name: shape for name, shape, _ in found}, {name: kind for name, _, kind in found}


def _load(location: Location, name: str) -> Any:
    with loading.reading(location, _KIND), location.open() as file:
        return loading.checked(scipy.io.loadmat(file, variable_names=[name], spmatrix=False)[name])
