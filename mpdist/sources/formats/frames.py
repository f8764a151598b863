"""Tables whose columns have types: the data frames of pandas, polars, pyarrow and Dask."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.formats import tables
from mpdist.sources.formats.tables import Roles
from mpdist.sources.reading import Reading
from mpdist.sources.source import Source

_WHERE = "the data frame"


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_frame(value: object) -> bool:
    kinds = "DataFrame", "LazyFrame", "Table", "RecordBatch"
    ours = "pandas", "polars", "pyarrow", "dask"
    return any(
        kind.__name__ in kinds and kind.__module__.partition(".")[0] in ours
        for kind in type(value).__mro__
    )


def roles_of(
    header: Sequence[str],
    is_numeric: Callable[[int], bool],
    reading: Reading,
    where: object,
    index: int | None = None,
) -> Roles:
    """Unless the user says otherwise, the rows are named by `index` or by a first column of words."""
    reading.refuse(where, "header", "libsvm_base", "libsvm_width")
    roles = Roles.of(header, len(header), reading, where)
    if index is None and len(header) > 1 and not is_numeric(0):
        index = 0
    if reading.index_column is None and index not in roles.taken:
        roles = roles._replace(label=index)
    if words := [header[j] for j in roles.kept(len(header), where) if not is_numeric(j)]:
        raise InputError(
            f"{where} has columns that do not hold numbers: {names.listing(words)}; give each category "
            "a column of 0 and 1, or leave them out with --drop (drop= in Python)"
        )
    return roles


def numbers(column: Any) -> Array | None:
    """With NaN for what is missing, or None if it holds anything but numbers."""
    if _library(column) == "pandas" and not isinstance(column.dtype, np.dtype):
        if column.dtype.kind in "biuf":
            return np.asarray(column.to_numpy(float, na_value=np.nan))
        column = column.astype(object).where(column.notna(), None)
    values = np.asarray(column)
    if values.dtype != object:
        return values if values.dtype.kind in "biufc" else None
    if not all(own is None or isinstance(own, Number | np.bool_) for own in values):
        return None
    return np.array([np.nan if own is None else float(own) for own in values])


def open_frame(frame: Any, reading: Reading) -> Source:
    if type(frame).__name__ == "LazyFrame":
        raise InputError("a LazyFrame has no rows yet; collect it, or sink it to a Parquet file")
    header = list(map(str, frame.schema.names if _library(frame) == "pyarrow" else frame.columns))
    types = set() if _library(frame) == "pyarrow" else set(frame.dtypes)
    is_dask = hasattr(frame, "to_dask_array")
    plain = all(isinstance(own, np.dtype) and own.kind in "biufc" for own in types)
    if len(types) == 1 and plain and not is_dask and not reading.given():
        source: Source = ArraySource(np.asarray(frame))  # It is not copied.
        source.identity = replace(source.identity, names=names.of_table(frame) or names.NO_NAMES)
        return source

    def column(j: int) -> Any:
        if hasattr(frame, "iloc"):
            return frame.iloc[:, j]
        return frame.column(j) if _library(frame) == "pyarrow" else frame[:, j]

    found: dict[int, Array | None] = {}

    def is_numeric(j: int) -> bool:
        if is_dask:
            return bool(frame.dtypes.iloc[j].kind in "biuf")
        if j not in found:
            found[j] = numbers(column(j))
        return found[j] is not None

    roles = roles_of(header, is_numeric, reading, _WHERE)
    kept = roles.kept(len(header), _WHERE)
    if is_dask:
        source = _of_dask(frame.iloc[:, kept])
    else:
        source = ArraySource(np.stack([found[j] for j in kept]).T)  # type: ignore[misc]
    rows = None
    if roles.label is not None:
        rows = names.as_names(np.asarray(column(roles.label)))
        tables.warn_of_categories(rows if reading.index_column is None else None, _WHERE)
    elif reading.index_column is None and not is_dask:
        rows = names.unless_counting(getattr(frame, "index", None))
    elif reading.index_column is None and (frame.index.name or frame.index.dtype.kind not in "iu"):
        # Unless it is named, the index of a Dask frame may start afresh in each partition.
        rows = names.unless_counting(frame.index.compute())
    known = names.Names.listed(rows, [header[j] for j in kept])
    source.identity = replace(source.identity, names=known, notes=tuple(roles.notes(header)))
    return source


def _of_dask(frame: Any) -> Source:
    from mpdist.sources.arrays.dask_array import open_dask

    plain = all(isinstance(own, np.dtype) for own in frame.dtypes)
    kind = np.result_type(*frame.dtypes) if plain else np.dtype(float)
    array = frame.astype(kind).to_dask_array(lengths=True)
    source = open_dask(array)
    source.identity = replace(source.identity, token=array.name)
    return source
