"""Row tables that the user holds: series, data frames and arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.formats import column_types, frames
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.formats.row_tables.row_names import with_row_names
from mpdist.sources.formats.row_tables.table import RowTable, TableQuery


def _is_series(value: object) -> bool:
    return any(kind.__name__ == "Series" for kind in type(value).__mro__)


def is_labelled(value: Any) -> bool:
    """Whether it may name its rows, or mark entries as missing."""
    lies_in_a_row = frames.is_frame(value) and not hasattr(value, "compute") and len(value) == 1
    return _is_series(value) or (names.of_table(value) is not None and not lies_in_a_row)


def table(value: Any, what: str, query: TableQuery, known: names.Names | None = None) -> RowTable:
    """An array may come with the `known` names of its rows and columns."""
    value = value.compute() if names.of_table(value) and hasattr(value, "compute") else value
    known = known or names.of_table(value) or names.NO_NAMES
    if _is_series(value):
        column = column_types.row_column(str(value.name or ""), value, what)
        return replace(RowTable.of_columns(what, [column], known, ()), is_array=True)
    if frames.is_frame(value):
        frame = frames.Frame(value)
        if frame.levels:
            known = known.with_rows(frames.index_names(frame))
        # Where the columns have no names, pandas numbers them.
        header = frame.header if known.columns else [""] * len(frame.header)

        def read(places: Sequence[int]) -> list[RowColumn]:
            return [frame.row_column(j, what)._replace(name=header[j]) for j in places]

        levels = frozenset(map(frame.header.index, frame.levels))
        whole = RowTable(what, header, read, known, levels, is_array=True)
        return with_row_names(whole, query) if known.columns else whole
    return RowTable.of_array(what, _array(value, what), known, ())


def _array(value: Any, what: str) -> Any:
    _checks.unmasked(what, value)
    try:
        values = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from None
    if values.dtype == object:
        try:
            values = values.astype(float)
        except (TypeError, ValueError):
            values = np.vectorize(str, otypes=[str])(values)
    if values.ndim not in (1, 2) or not len(values):
        raise InputError(
            f"{what} has the shape {values.shape}, and not an entry or a row for each row"
        )
    return values


def obs_of(source: Any) -> RowTable | None:
    """That of an AnnData in memory."""
    if type(source).__name__ != "AnnData":
        return None
    frame, known = frames.Frame(source.obs), names.Names().with_rows(list(source.obs_names))
    return RowTable(
        "obs", frame.header, lambda places: [frame.row_column(j, "obs") for j in places], known
    )
