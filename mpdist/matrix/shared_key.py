"""The column of identifiers that a matrix's table has in common with a table about its rows."""

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from mpdist.errors import InputError
from mpdist.execution import budget
from mpdist.matrix.opening import header_of
from mpdist.sources import names
from mpdist.sources.formats import saved_index
from mpdist.sources.formats.row_tables import in_memory, opening
from mpdist.sources.formats.row_tables.row_names import is_identifier
from mpdist.sources.formats.row_tables.table import TableQuery
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location

#: So many shared columns are looked at.
_MOST = 5


def shared_key(
    header: Sequence[str],
    table: Any,
    storage: Mapping[str, Any] | None,
    data: Collection[str],
    *,
    may_lead: bool,
) -> str | None:
    """One of the names in the matrix's `header` that are not known to be `data`, or None.

    In the `table`, its entries are distinct, and are words or stand under a name like `id`. With
    `may_lead`, whole numbers of any name will do if they come first there.
    """
    candidates = [
        name for name in header if name not in data and not saved_index.NAME.fullmatch(name)
    ]
    if (known := names.of_table(table)) and known.index_column in candidates:
        return known.index_column
    with suppress(InputError):  # Whatever is wrong with the table is said when it is read.
        theirs = header_of(table, Reading(), storage) or []
        theirs = [name for name in theirs if not saved_index.NAME.fullmatch(name)]
        if len(theirs) < 2 or not (shared := [name for name in candidates if name in theirs]):
            return None
        if shared[0] == header[0] and is_identifier(shared[0]):
            return None  # That is found without help.
        query = TableQuery(0, columns=shared)
        if isinstance(table, str | os.PathLike):
            opened = opening.open_table(Location(table, storage), query, budget.default_memory)
        else:
            opened = in_memory.table(table, "the table", query)
        likeliest = sorted(shared, key=lambda name: (name != header[0], not is_identifier(name)))
        for name in likeliest[:_MOST]:
            if name not in opened.header:
                continue
            (column,) = opened.read([opened.header.index(name)])
            is_whole = not column.has_words and not (column.values % 1).any()
            suits = is_identifier(name) or (may_lead and name == theirs[0])
            if (column.has_words or (is_whole and suits)) and len({*column.words()}) == len(
                column.values
            ):
                return name
    return None
