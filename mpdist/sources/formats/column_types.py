"""What a typed column holds, in Arrow, pandas or polars."""

import json
from enum import Enum, auto
from numbers import Number
from typing import Any

import numpy as np

from mpdist._arrays import Array
from mpdist.sources.formats.row_column import VECTOR, RowColumn
from mpdist.sources.names import as_names


class Holds(Enum):
    NUMBERS = auto()
    #: Or dates, or anything else that could name a row.
    WORDS = auto()
    #: Its type says so, even if its levels are numbers.
    CATEGORIES = auto()
    #: Lists, arrays or records, such as embeddings and Spark's VectorUDT.
    VECTORS = auto()
    #: Its type has no values but null.
    NOTHING = auto()


def library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def arrow_dtype(kind: Any) -> np.dtype[Any] | None:
    """None unless the type is of numbers. Arrow's own conversion may import pandas."""
    import pyarrow.types as types

    if types.is_decimal(kind):
        return np.dtype(float)
    if types.is_floating(kind):
        return np.dtype(f"float{kind.bit_width}")
    return np.dtype(str(kind)) if types.is_integer(kind) or types.is_boolean(kind) else None


def of_arrow(kind: Any) -> Holds:
    import pyarrow.types as types

    if types.is_dictionary(kind):
        return Holds.CATEGORIES
    if types.is_nested(storage := getattr(kind, "storage_type", kind)) or storage.num_fields:
        return Holds.VECTORS
    if types.is_null(kind):
        return Holds.NOTHING
    return Holds.WORDS if arrow_dtype(kind) is None else Holds.NUMBERS


def of_dtype(kind: Any) -> Holds | None:
    """For the type of a frame's column. None if its values must tell."""
    kind = getattr(kind, "pyarrow_dtype", kind)
    if hasattr(kind, "num_fields"):  # Of Arrow, or an extension of it from anywhere.
        return of_arrow(kind)
    if type(kind).__name__ in ("CategoricalDtype", "Categorical", "Enum"):
        return Holds.CATEGORIES
    return Holds.VECTORS if library(kind) == "polars" and kind.is_nested() else None


def has_vectors(values: Array) -> bool:
    kinds = set(map(type, values)) if values.dtype == object else set()
    return any(hasattr(own, "__len__") and not issubclass(own, str | bytes) for own in kinds)


def row_column(name: str, column: Any, where: object) -> RowColumn:
    """From a column of Arrow, pandas or polars. A null and a NaN are missing."""
    holds = of_dtype(column.type if library(column) == "pyarrow" else column.dtype)
    if hasattr(column, "isna"):
        missing = np.asarray(column.isna(), bool)
        present = np.asarray(column[~missing])
    else:
        missing = np.asarray(column.is_null(), bool)
        whole = column.drop_nulls() if hasattr(column, "drop_nulls") else column.drop_null()
        present = np.zeros(len(whole), object) if holds == Holds.VECTORS else np.asarray(whole)
    if holds == Holds.VECTORS or has_vectors(present):
        present = np.full(len(present), VECTOR)
    elif present.dtype == object and all(isinstance(own, Number | np.bool_) for own in present):
        items = np.array(present.tolist())
        present = items.astype(float) if items.dtype == object else items
    elif present.dtype.kind not in "biufc":
        present = np.array(as_names(present), str)
    values = np.zeros(len(missing), present.dtype)
    values[~missing] = present
    found = RowColumn.of_array(name, values, where, missing | (values != values))
    return found._replace(is_categorical=holds == Holds.CATEGORIES)


def pandas_note(schema: Any, key: str) -> list[Any]:
    """A list that pandas has left in the metadata of an Arrow schema, or an empty one."""
    try:
        return list(json.loads((schema.metadata or {})[b"pandas"])[key])
    except (LookupError, ValueError, TypeError):
        return []


def index_levels(schema: Any) -> list[str]:
    """The columns in which pandas has kept the names of the rows."""
    return [own for own in pandas_note(schema, "index_columns") if own in schema.names]
