"""HDF5 files, with netCDF-4, AnnData, 10x, Loom and MATLAB 7.3 among them, read in place."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, StoreWarning
from mpdist.sources.chunked import ChunkedSource, chunk_costs
from mpdist.sources.formats import anndata, choice, loading, sparse_arrays, tenx
from mpdist.sources.formats.conventions import Conventions
from mpdist.sources.formats.matlab import ENTRY_BYTES
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS
from mpdist.storage.location import Location
from mpdist.storage.remote_file import Pages

#: The lines of a dataset without chunks are read in spans of at most this many entries.
_LINE_ENTRIES = 1 << 19
_NETCDF_MARKS = {"_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates"}


class _File:
    """Holds no open file, so that it can go to any process."""

    def __init__(self, location: Location) -> None:
        self.location, self._pages = location, Pages()

    @contextmanager
    def opened(self) -> Iterator[Any]:
        location = self.location
        try:
            import h5py
        except ImportError:
            raise InputError(
                f"{location} is HDF5 and needs the extra mpdist[hdf5] installed"
            ) from None
        with loading.reading(location, "an HDF5 file"), ExitStack() as stack:
            where = (
                location.path
                if location.local
                else stack.enter_context(location.paged(self._pages))
            )
            yield stack.enter_context(h5py.File(where, "r"))

    def readable(self, dataset: Any) -> Any:
        """Makes sure that this process has the dataset's filters."""
        from h5py.h5z import filter_avail

        options = dataset.id.get_create_plist()
        for code, _, _, name in map(options.get_filter, range(options.get_nfilters())):
            if not filter_avail(code):
                with suppress(ImportError):
                    import_module("hdf5plugin")
            if not filter_avail(code):
                raise InputError(
                    f"{dataset.name} in {self.location} is compressed by the filter "
                    f"{anndata.text(name)[:40] or code}, which needs a plugin; the extra mpdist[hdf5] "
                    "has the usual ones"
                )
        return dataset

    def conventions(self, dataset: Any) -> Conventions:
        netcdf = not _NETCDF_MARKS.isdisjoint([*dataset.file.attrs, *dataset.attrs])
        return Conventions(
            dataset.attrs, dataset.dtype, f"{dataset.name} in {self.location}", netcdf
        )


class Hdf5Source(ChunkedSource):
    def __init__(self, file: _File, dataset: Any) -> None:
        self._file, self._name, self._rules = file, dataset.name, file.conventions(dataset)
        self._order = -1 if _is_transposed(dataset) else 1
        self.shape = _checks.matrix_shape(_shape(dataset))
        self.dtype = self._rules.decoded(np.empty(0, dataset.dtype)).dtype
        _checks.numeric_dtype("the matrix", self.dtype)
        rows, columns = (dataset.chunks or (1, _LINE_ENTRIES))[:: self._order]
        self.costs = chunk_costs(self.shape, self.dtype, (rows, columns), file.location)
        self.identity = SourceIdentity("HDF5 dataset", file.location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        with self._file.opened() as file:
            stored = self._file.readable(file[self._name])[(rows, columns)[:: self._order]]
        places = (np.arange(n)[own] for n, own in zip(self.shape, (rows, columns), strict=True))
        return self._rules.decoded(stored.T if self._order < 0 else stored, *places)


class _Entries:
    """Reads those of a sparse group."""

    def __init__(self, file: _File, group: Any) -> None:
        self._file, self._group = file, group.name
        self._names = "data", "ir" if _is_matlab_sparse(group) else "indices"

    def __call__(self, start: int, stop: int) -> tuple[Array, Array]:
        with self._file.opened() as file:
            if "data" not in (
                group := file[self._group]
            ):  # MATLAB leaves both out of a matrix of zeros.
                return np.zeros(0), np.zeros(0, np.int64)
            values, places = (self._file.readable(group[name])[start:stop] for name in self._names)
        return values["real"] + 1j * values["imag"] if values.dtype.names else values, places


def matrix(location: Location, array: str | None, memory: int) -> Source:
    with (own := _File(location)).opened() as file:
        wanted = array or ("matrix" if tenx.is_loom(file) else anndata.default_array(file))
        item = file[name := choice.choose(location, _shapes(file), wanted, vector=False)]
        if hasattr(item, "shape"):
            _refuse_split_frame(location, item, array)
            source: Source = Hdf5Source(own, own.readable(item))
            _report_absent(location, item)
        else:
            source = _sparse(own, item, memory)
        source.identity = replace(source.identity, notes=choice.notes(name))
        if not tenx.is_genes_by_cells(item):
            return anndata.named(source, file, name)
        if not (labels := tenx.names_in(item)).fit(*source.shape):
            raise labels.misfit(location, source.shape[::-1])
        return tenx.named(source, labels)


@contextmanager
def root(location: Location) -> Iterator[tuple[Any, anndata.Read]]:
    """The open file, and what reads one of its datasets."""
    with (own := _File(location)).opened() as file:
        yield file, lambda dataset: own.readable(dataset)[()]


def vector(location: Location, array: str | None, length: int | None) -> tuple[Array, str]:
    with (own := _File(location)).opened() as file:
        item = file[
            name := choice.choose(location, _shapes(file), array, vector=True, length=length)
        ]
        choice.require_vector(location, _shape(item), length)
        if not hasattr(item, "shape"):
            return (source := _sparse(own, item, 1 << 62)).read(source.whole), name
        _report_absent(location, item)
        values = np.ravel(own.readable(item)[()])
        return own.conventions(item).decoded(values, np.arange(len(values))), name


def _refuse_split_frame(location: Location, item: Any, array: str | None) -> None:
    if (
        array is None
        and "pandas_type" in item.parent.attrs
        and item.parent.attrs.get("nblocks", 1) > 1
    ):
        raise InputError(
            f"{location} is a frame of pandas whose columns are stored apart by their types; save it "
            f"with to_parquet, or of its arrays for each type, {choice.remedy(vector=False)}"
        )


def _text(item: Any, attribute: str) -> str:
    return anndata.text(item.attrs.get(attribute, ""))


def _from_matlab(item: Any) -> bool:
    return "MATLAB_class" in item.attrs


def _is_transposed(item: Any) -> bool:
    """Whether the rows of the matrix are the columns of what is stored."""
    return _from_matlab(item) or tenx.is_genes_by_cells(item)


def _is_matlab_sparse(item: Any) -> bool:
    return "MATLAB_sparse" in item.attrs


def _shape(item: Any) -> tuple[int, ...]:
    if _is_matlab_sparse(item):
        return int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
    stored = form[0] if (form := anndata.sparse_form(item)) else item.shape
    return tuple(stored[::-1] if _is_transposed(item) else stored)


def _shapes(file: Any) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}

    def visit(name: str, item: Any) -> None:
        # The members of a sparse group come after it.
        if name.startswith(("#refs#", "#subsystem#")) or name.rpartition("/")[0] in shapes:
            return
        if _from_matlab(item):
            numbers = (
                _text(item, "MATLAB_class") in ENTRY_BYTES and "MATLAB_empty" not in item.attrs
            )
        elif hasattr(item, "keys"):
            numbers = anndata.sparse_form(item) is not None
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


def _sparse(file: _File, group: Any, memory: int) -> Source:
    form = anndata.sparse_form(group)
    starts = file.readable(group["indptr" if form else "jc"])[()]
    axis = form[1] if form else COLUMNS
    if tenx.is_genes_by_cells(group):
        axis = ROWS if axis == COLUMNS else COLUMNS
    arrays = sparse_arrays.Arrays(file.location, _shape(group), axis, starts, _Entries(file, group))
    return sparse_arrays.open_arrays(arrays, memory, "sparse HDF5 group")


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
