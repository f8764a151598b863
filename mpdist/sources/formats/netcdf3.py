"""Classic netCDF files, through SciPy. On a disk they are read in place, and elsewhere loaded."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.chunked import ChunkedSource, chunk_costs
from mpdist.sources.formats import choice, conventions, loading
from mpdist.sources.formats.conventions import Conventions
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.storage.location import Location

_CONVERT = "convert it with nccopy -k nc4, to a form that is read in place"


class Netcdf3Source(ChunkedSource):
    def __init__(self, location: Location, name: str, shape: tuple[int, ...]) -> None:
        self._location, self._name, self.shape = location, name, _checks.matrix_shape(shape)
        self.dtype = self.select(slice(0), slice(0)).dtype
        self.costs = chunk_costs(self.shape, self.dtype, (1, self.shape[1]), location)
        self.identity = SourceIdentity("netCDF-3 variable", location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        with _opened(self._location) as file:
            return _read(self._location, file, self._name, (rows, columns))


def matrix(location: Location, array: str | None, memory: int) -> Source:
    if not location.local:
        loading.require_room(location, location.size() or 0, memory, _CONVERT)
    with _opened(location) as file:
        name = choice.choose(location, shapes := _shapes(file), array, vector=False)
        source: Source = (
            Netcdf3Source(location, name, shapes[name])
            if location.local
            else ArraySource(_read(location, file, name, (slice(None),) * len(shapes[name])))
        )
    source.identity = replace(source.identity, notes=choice.notes(name))
    return source


def vector(location: Location, array: str | None, length: int | None) -> tuple[Array, str]:
    with _opened(location) as file:
        name = choice.choose(location, shapes := _shapes(file), array, vector=True, length=length)
        choice.require_vector(location, shapes[name])
        return _read(location, file, name, (slice(None),) * len(shapes[name])), name


@contextmanager
def _opened(location: Location) -> Iterator[Any]:
    if location.head(4) == b"CDF\x05":
        raise InputError(f"{location} is netCDF with 64-bit data, which is not read; {_CONVERT}")
    with loading.reading(location, "a netCDF-3 file"), location.open() as handle:
        # SciPy maps the file for as long as anything refers to it, and has nothing else to close.
        file = scipy.io.netcdf_file(handle, mmap=location.local)
        try:
            yield file
        finally:
            vars(file).update(variables={}, _mm_buf=None, _mm=None)


def _shapes(file: Any) -> dict[str, tuple[int, ...]]:
    found = file.variables.items()
    return {name: own.shape for name, own in found if own.data.dtype.kind in "iuf"}


def _read(location: Location, file: Any, name: str, picks: tuple[Any, ...]) -> Array:
    own = file.variables[name]
    given = {key: getattr(own, key) for key in conventions.NAMES if hasattr(own, key)}
    places = [np.arange(size)[pick] for size, pick in zip(own.shape, picks, strict=True)]
    rules = Conventions(given, own.data.dtype, f"{name} in {location}", netcdf=True)
    return rules.decoded(np.array(own.data[picks]), *places)
