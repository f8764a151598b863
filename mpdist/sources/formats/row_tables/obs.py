"""An AnnData's `obs`, in HDF5 or in Zarr, in each of the layouts that anndata has written."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats import anndata
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.formats.row_tables.table import RowTable
from mpdist.sources.names import Names

#: Opens a file, and gives its root group and a function that reads one of its arrays.
Opener: TypeAlias = Callable[[], AbstractContextManager[tuple[Any, anndata.Read]]]


def table(where: object, opened: Opener) -> RowTable | None:
    """None if the file is no AnnData."""
    with opened() as (root, read):
        if hasattr(root, "shape") or not anndata.is_anndata(root) or "obs" not in root:
            return None
        header, rows = anndata.column_names(root, "obs"), anndata.index(root, "obs", read)

    def columns(places: Sequence[int]) -> list[RowColumn]:
        with opened() as (root, read):
            return [_column(root, header[j], read, where) for j in places]

    return RowTable(where, header, columns, Names().with_rows(rows), notes=("obs",))


def one_column(where: object, opened: Opener, path: str) -> RowTable | None:
    """The table of the one column at a path like `obs/age`. None if the path is not one in `obs`.

    A categorical or a nullable column keeps its missing entries even if its `codes` or its `values`
    are named.
    """
    top, _, name = path.strip("/").partition("/")
    if top != "obs" or (whole := table(where, opened)) is None:
        return None
    name, _, part = (name, "", "") if name in whole.header else name.rpartition("/")
    if name not in whole.header or part not in ("", "values", "codes"):
        return None
    (column,) = whole.read([whole.header.index(name)])
    if part == "codes":
        with opened() as (root, read):
            column = column._replace(
                values=np.asarray(read(root["obs"][name]["codes"])), is_categorical=False
            )
    return RowTable.of_columns(where, [column], whole.names, [f"array {path!r}"])


def _column(root: Any, name: str, read: anndata.Read, where: object) -> RowColumn:
    values, missing, is_categorical = anndata.column(root, "obs", name, read)
    if values.ndim != 1:
        raise InputError(f"{name!r} in the obs of {where} has several entries for each row")
    column = RowColumn.of_array(
        name, values, f"the obs of {where}", missing | _missing_mask(values)
    )
    return column._replace(is_categorical=is_categorical)


def _missing_mask(values: Array) -> Array:
    """Older files have no mask for words, and hold "nan" or nothing in the place of a missing one."""
    return np.isin(values, ["", "nan"]) if values.dtype.kind == "U" else values != values
