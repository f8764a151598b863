"""From a file, a store or a folder of parts to its row table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats import advised_flags, catalogue, row_column, text_vectors
from mpdist.sources.formats.parsing.lines import TextFile
from mpdist.sources.formats.row_tables import obs, plink, text
from mpdist.sources.formats.row_tables.row_names import with_row_names
from mpdist.sources.formats.row_tables.table import RowTable, TableQuery, joined
from mpdist.sources.formats.text_format import is_delimited
from mpdist.sources.names import Names
from mpdist.sources.reading import Reading
from mpdist.sources.windows import COLUMNS
from mpdist.storage.location import Location


def open_table(location: Location, query: TableQuery, memory: Callable[[], int]) -> RowTable:
    """Where the query names an array, that is a column of a Parquet file or of an AnnData's obs."""
    with advised_flags.only(*["--b-array"] * query.is_response):
        kind = catalogue.kind_of(location)
        if kind == "folder":
            return _in_parts(location, kind, query)
        if own := catalogue.TABLES.get(kind):
            if (file := own.text(location, query.array, vector=True)) is None:
                return _in_parts(location, kind, query)
            if is_delimited(file):
                return _in_text(file, query, memory)
        if opener := _opener(location, kind):
            return _in_container(location, opener, query, memory)
        if kind == "plink" and not query.whole:
            return open_table(location.with_suffix(".fam"), query, memory)
        return _of_numbers(location, query, memory)


def attached(location: Location, query: TableQuery, memory: Callable[[], int]) -> RowTable | None:
    """The table that comes with the matrix at this location, if one does."""
    if (kind := catalogue.kind_of(location)) == "plink":
        return open_table(location, query, memory)
    return obs.table(location, opener) if (opener := _opener(location, kind)) else None


def _opener(location: Location, kind: str) -> obs.Opener | None:
    """For a format that may hold an AnnData."""
    if kind == "hdf5":
        return partial(import_module("mpdist.sources.formats.hdf5").root, location)
    if kind in ("zarr", "zipped"):
        from mpdist.sources.formats.zarr import opening

        return partial(opening.root, location, zipped=kind == "zipped")
    return None


def _in_container(
    location: Location, opener: obs.Opener, query: TableQuery, memory: Callable[[], int]
) -> RowTable:
    if query.array and (table := obs.one_column(location, opener, query.array)):
        return table
    if query.array or (table := obs.table(location, opener)) is None:
        return _of_numbers(location, query, memory)
    if {*query.columns} & {*table.header}:
        return table
    try:
        found = _of_numbers(location, query, memory)
    except InputError:
        return table
    # The one vector that it has may be a column of obs, with names and missing entries.
    chosen = (note.removeprefix("array '").removesuffix("'") for note in found.notes)
    return next(filter(None, (obs.one_column(location, opener, path) for path in chosen)), found)


def _in_parts(location: Location, kind: str, query: TableQuery) -> RowTable:
    def part(file: Location) -> RowTable:
        own = catalogue.TABLES.get(catalogue.kind_of(file))
        if own is None or (found := own.row_table(file, query)) is None:
            raise InputError(
                f"{location} is a folder, but neither a Zarr store nor the parts of a table in Parquet "
                "or in text with a header"
            )
        return found

    wanted = [*query.columns, *filter(None, [query.array])]
    files = catalogue.parts_with_rows(location, Reading())
    table = joined([*map(part, files)], location) if kind == "folder" else part(location)
    return with_row_names(table, query._replace(columns=wanted)).with_only(query.array)


def _in_text(file: TextFile, query: TableQuery, memory: Callable[[], int]) -> RowTable:
    """Without a header of names or PLINK's identifiers, it is a vector or a matrix of numbers."""
    if (layout := text.layout_of(file, query)) is None:
        return _plain_text(file, query, memory)
    if plink.is_layout(layout.header) or (query.columns and not query.whole):
        return with_row_names(text.table(file, layout), query)
    if not query.whole:
        try:
            return _plain_text(file, query, memory)
        except InputError:
            return with_row_names(text.table(file, layout), query)
    table = with_row_names(text.table(file, layout), query)
    wanted = [j for j in table.data if table.header[j] in query.columns] or table.data
    try:
        row_column.require_numbers(table.read(wanted))
    except InputError as error:  # Its header may go on in a second line, such as one of units.
        try:
            found = _of_numbers(file.location, query, memory)
        except InputError:
            raise error from None
        if len(found.header) < len(wanted):
            raise error from None
        return found
    return table


def _plain_text(file: TextFile, query: TableQuery, memory: Callable[[], int]) -> RowTable:
    def vector() -> RowTable:
        column, rows, notes = text_vectors.column(file, query.rows, query.words)
        return RowTable.of_columns(file.location, [column], Names().with_rows(rows), notes)

    if not query.whole:
        return vector()
    return replace(_matrix_or(vector, file.location, memory), is_array=False)


def _of_numbers(location: Location, query: TableQuery, memory: Callable[[], int]) -> RowTable:
    def vector() -> RowTable:
        values, rows, notes = catalogue.read_vector(location, query.array, query.rows)
        return RowTable.of_array(location, values, Names().with_rows(rows), notes)

    return _matrix_or(vector, location, memory) if query.whole else vector()


def _matrix_or(
    vector: Callable[[], RowTable], location: Location, memory: Callable[[], int]
) -> RowTable:
    try:
        source = catalogue.open_table(location, Reading(), memory).source
    except InputError as error:
        try:
            return vector()
        except InputError:
            raise error from None
    values = source.lines(COLUMNS, np.arange(source.shape[1]), source.whole.rows, BlockCache(0))
    return RowTable.of_array(location, values.T, source.identity.names, source.identity.notes)
