"""HDF5 files, netCDF-4 and MATLAB 7.3 among them, read in place."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, StoreWarning
from mpdist.sources.chunked import ChunkCosts, ChunkedSource
from mpdist.sources.formats import choice, loading
from mpdist.sources.formats.matlab import ENTRY_BYTES
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.storage.location import Location

#: The lines of a dataset without chunks are read in spans of at most this many entries.
_LINE_ENTRIES = 1 << 19


class Hdf5Source(ChunkedSource):
    """Holds no open file, so that it can go to any process."""

    def __init__(self, location: Location, dataset: Any) -> None:
        self._location, self._name = location, dataset.name
        self._order = -1 if _from_matlab(dataset) else 1
        self.shape = _checks.matrix_shape(_shape(dataset))
        self.dtype = _decode(location, dataset, np.empty(0, dataset.dtype)).dtype
        _checks.numeric_dtype("the matrix", self.dtype)
        rows, columns = (dataset.chunks or (1, _LINE_ENTRIES))[:: self._order]
        self.costs = ChunkCosts.of(self.shape, self.dtype, (rows, columns), location)
        self.identity = SourceIdentity("HDF5 dataset", location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        with _opened(self._location) as file:
            dataset = file[self._name]
            stored = dataset[(rows, columns)[:: self._order]]
            values = stored.T if self._order < 0 else stored
            if (at := _first_missing(dataset, values)) is not None:
                i = np.arange(self.shape[0])[rows][at[0]]
                j = np.arange(self.shape[1])[columns][at[1]]
                raise _missing(self._location, dataset, f"{i}, {j}")
            return _decode(self._location, dataset, values)


def matrix(location: Location, array: str | None, memory: int) -> Source:
    with _opened(location) as file:
        item = file[choice.choose(location, _shapes(file), array, vector=False)]
        if _is_sparse(item):
            size = loading.sparse_size(_shape(item), int(item["jc"][-1]))
            loading.require_room(location, size, memory, loading.KEEP_SPARSE)
            return loading.as_source(_sparse(location, item))
        source = Hdf5Source(location, item)
        _report_absent(location, item)
        return source


def vector(location: Location, array: str | None, length: int | None) -> Array:
    with _opened(location) as file:
        item = file[choice.choose(location, _shapes(file), array, vector=True, length=length)]
        choice.require_vector(location, _shape(item))
        if _is_sparse(item):
            return loading.as_dense(_sparse(location, item))
        _report_absent(location, item)
        values = np.ravel(item[()])
        if (at := _first_missing(item, values)) is not None:
            raise _missing(location, item, str(at[0]))
        return _decode(location, item, values)


@contextmanager
def _opened(location: Location) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(f"{location} is HDF5 and needs the extra mpdist[hdf5] installed") from None
    with loading.reading(location, "an HDF5 file"), ExitStack() as stack:
        where = location.path if location.local else stack.enter_context(location.open())
        yield stack.enter_context(h5py.File(where, "r"))


def _text(item: Any, attribute: str) -> str:
    value = item.attrs.get(attribute, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _from_matlab(item: Any) -> bool:
    return "MATLAB_class" in item.attrs


def _is_sparse(item: Any) -> bool:
    return "MATLAB_sparse" in item.attrs


def _shape(item: Any) -> tuple[int, ...]:
    if _is_sparse(item):
        return int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
    return tuple(item.shape[::-1] if _from_matlab(item) else item.shape)


def _shapes(file: Any) -> dict[str, tuple[int, ...]]:
    shapes = {}

    def visit(name: str, item: Any) -> None:
        if name.startswith(("#refs#", "#subsystem#")) or _is_sparse(item.parent):
            return
        if _from_matlab(item):
            numbers = (
                _text(item, "MATLAB_class") in ENTRY_BYTES and "MATLAB_empty" not in item.attrs
            )
        else:
            numbers = (
                getattr(item, "shape", None) is not None
                and item.dtype.kind in "biufc"
                and "not a netCDF variable" not in _text(item, "NAME")
            )
        if numbers:
            shapes[name] = _shape(item)

    file.visititems(visit)
    return shapes


def _sparse(location: Location, group: Any) -> Any:
    data, rows = np.zeros(0), np.zeros(0, np.int64)
    if "data" in group:  # MATLAB leaves both out of a matrix of zeros.
        data, rows = _decode(location, group["data"], group["data"][()]), group["ir"][()]
    parts = data, rows.astype(np.int64), group["jc"][()].astype(np.int64)
    return loading.checked(scipy.sparse.csc_array(parts, shape=_shape(group)))


def _decode(location: Location, dataset: Any, values: Array) -> Array:
    """The numbers that stored values stand for."""
    if values.dtype.names == ("real", "imag"):
        return np.asarray(values["real"] + 1j * values["imag"])
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind == "i" and _text(dataset, "_Unsigned").lower() == "true":
        values = values.view(f"u{values.itemsize}")
    for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if name in dataset.attrs:
            number = np.asarray(dataset.attrs[name])
            if number.size != 1 or number.dtype.kind not in "iuf":
                raise InputError(
                    f"the {name} of {dataset.name} in {location} is not one number; correct it"
                )
            values = apply(values, np.float64(number.item()))
    return values


def _first_missing(dataset: Any, values: Array) -> tuple[int, ...] | None:
    """The position of the first stored value that the dataset declares to mean "no data"."""
    for name in ("_FillValue", "missing_value"):
        if name in dataset.attrs:
            marks = np.asarray(dataset.attrs[name])
            if values.dtype.kind == "f":  # The attribute may have more digits than the data.
                marks = marks.astype(values.dtype)
            if (found := np.isin(values, marks)).any():
                return tuple(map(int, np.unravel_index(found.argmax(), found.shape)))
    return None


def _missing(location: Location, dataset: Any, position: str) -> InputError:
    return InputError(
        f"entry [{position}] of {dataset.name} in {location} is marked as missing by _FillValue or "
        "missing_value; fill it in, or delete the attribute if the value is real"
    )


def _report_absent(location: Location, dataset: Any) -> None:
    if dataset.is_virtual:
        problem = "is virtual, and any parts that its source files lack"
    else:
        if dataset.chunks:
            sides = zip(dataset.shape, dataset.chunks, strict=True)
            total = math.prod(-(-n // side) for n, side in sides)
            present = dataset.id.get_num_chunks()
        else:
            total, present = 1, int(dataset.id.get_storage_size() > 0)
        if present >= total:
            return
        problem = f"has {total - present} of {total} chunks that were never written, and they"
    message = f"{dataset.name} in {location} {problem} read as {dataset.fillvalue}"
    warnings.warn(message, StoreWarning, stacklevel=2)
