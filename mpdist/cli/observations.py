"""The observed cells of a matrix completion, and the cells that it is to predict."""

import csv
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from mpdist.cli.table import Inputs
from mpdist.errors import InputError
from mpdist.low_rank import LowRank
from mpdist.result import Result

if TYPE_CHECKING:
    from mpdist.sources.formats.parsing.lines import TextFile


def _text(inputs: Inputs) -> "TextFile | None":
    from mpdist.sources.formats.catalogue import text_table
    from mpdist.sources.generators.specs import is_spec

    return (
        None
        if is_spec(inputs.source)
        else text_table(inputs.location(inputs.source), inputs.layout.array)
    )


def _columns(cells: str | None) -> list[str] | None:
    return None if cells is None else next(csv.reader([cells], skipinitialspace=True), [])


def observed(
    inputs: Inputs, shape: tuple[int, int] | None, cells: str | None
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """The first arguments of `MatrixCompletion`, and its names. With a shape, identifiers are places."""
    from mpdist.matrix.opening import stored_entries
    from mpdist.sources.formats import ratings

    file = _text(inputs)
    if file is None and cells is not None:
        raise InputError("--cells needs a table in text or in a workbook")
    if file is None or (shape and cells is None and ratings.is_bare(file, inputs.reading)):
        matrix = inputs.matrix()
        if entries := stored_entries(matrix):
            names = {"row_names": matrix.row_names, "column_names": matrix.column_names}
            return (shape or matrix.shape, *entries), {} if shape else names
        if matrix.shape[1] != 3:
            raise InputError(
                "the observations must be a sparse matrix that fits in memory, or a table of three "
                "columns: the row, the column and the value; leave out others with --drop"
            )
        return (shape, *matrix.columns([0, 1, 2]).T), {}
    found = ratings.read(file, inputs.reading, _columns(cells))
    counts = len(found.row_names), len(found.column_names)
    inputs.note(
        file.location,
        f"{len(found.values)} observations in {counts[0]} rows and {counts[1]} columns",
        found.notes,
    )
    if shape is None:
        names = {"row_names": found.row_names, "column_names": found.column_names}
        return (counts, found.rows, found.columns, found.values), names
    try:
        rows, columns = np.array(found.row_names, float), np.array(found.column_names, float)
    except ValueError:
        raise InputError(
            "with --shape, rows and columns are numbers from 0 on; leave it out"
        ) from None
    return (shape, rows[found.rows], columns[found.columns], found.values), {}


def predicted(result: Result, inputs: Inputs, cells: str | None) -> dict[str, Any]:
    """The columns of the table of predictions. One for an unknown row or column is empty."""
    from mpdist.sources.formats import ratings
    from mpdist.sources.names import listing

    if (file := _text(inputs)) is None:
        raise InputError("the cells to predict must be a table in text or in a workbook")
    *wanted, notes = ratings.pairs(file, inputs.reading, _columns(cells))
    inputs.note(file.location, f"{len(wanted[0])} cells", notes)
    places = []
    unknown: dict[str, None] = {}
    for given, names, size in zip(
        wanted, (result.row_names, result.column_names), result.x.shape, strict=True
    ):
        known = {name: i for i, name in enumerate(names or map(str, range(size)))}
        places.append(np.array([known.get(name, -1) for name in given], np.int64))
        unknown |= {name: None for name in given if name not in known}
    (i, j), x = places, result.x
    values = (x.predict(i, j) if isinstance(x, LowRank) else x[i, j]).astype(object)
    values[lost := (i < 0) | (j < 0)] = ""
    if unknown:
        warnings.warn(
            f"{lost.sum()} cells get no prediction, as the fit has not seen {listing(list(unknown))}",
            stacklevel=2,
        )
    return {"row": wanted[0], "column": wanted[1], "prediction": values.tolist()}
