"""Saying where a table has NaN or infinity, by the names of its columns and the lines of its file.

Such an entry is no fault until it is used, since its row or its column may be left out. So a pass finds
it, perhaps on a worker, and only the driver knows the names.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from mpdist.errors import InputError
from mpdist.sources.products import Entry, NotFiniteError
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.windows import panel_shape

#: Of a matrix that is not in memory, so many entries are searched, so that the error comes soon.
_SEARCHED = 1 << 23
#: A message names up to this many columns.
_MOST_NAMED = 100


def in_full(items: Sequence[str]) -> str:
    """A list of bad columns that should spare the user a second attempt."""
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more


@contextmanager
def named(source: Source) -> Iterator[None]:
    """To an error about one entry of the source, add the first such entry of each column."""
    try:
        yield
    except NotFiniteError as error:
        identity = source.identity
        columns = identity.names.columns
        if source.is_sparse or not (columns or identity.place_of_row):
            raise
        found, complete = _first_of_each_column(source)
        found.setdefault(error.entry.column, error.entry)
        said = [
            f"column {repr(columns[j]) if columns else j + 1} in {_place(source, i)} is {value}"
            for i, j, value in sorted(found.values())
        ]
        remark = "" if complete else " (not all rows were checked)"
        raise InputError(f"{error}: {in_full(said)}{remark}") from None


def _place(source: Source, row: int) -> str:
    if source.identity.place_of_row:
        return source.identity.place_of_row(row)
    names = source.identity.names.rows
    return f"row {names[row]!r}" if names else f"row {row + 1}"


def _first_of_each_column(source: Source) -> tuple[dict[int, Entry], bool]:
    """And whether all rows were searched."""
    found: dict[int, Entry] = {}
    whole = window = source.whole
    if not isinstance(source, InMemorySource):
        window = whole._replace(rows=whole.rows[: _SEARCHED // len(whole.columns)])
    with suppress(InputError):  # Another kind of bad entry ends the search.
        for part in window.blocks(panel_shape(window.shape, 1 << 20)) if window.rows else ():
            bad = ~np.isfinite(block := source.read(part))
            for j in np.flatnonzero(bad.any(axis=0)).tolist():
                i, column = int(bad[:, j].argmax()), part.columns[j]
                found.setdefault(column, Entry(part.rows[i], column, block[i, j]))
        return found, window == whole
    return found, False
