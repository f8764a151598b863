"""Tables: which columns make the matrix, which names its rows, and which are kept apart."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreWarning, outside
from mpdist.sources import names
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats import advised_flags, saved_index
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.reading import Column, Reading
from mpdist.sources.source import Source
from mpdist.sources.subset import subset
from mpdist.sources.windows import COLUMNS

#: The names of columns that hold identifiers, such as id, user_id, PatientID or IID.
IDENTIFIER = re.compile(r"(?i:(.+[ _.-])?id|id[ _.-].+|[efiu]id|rowid)|.*[a-z](ID|Id)")
#: Under these, in lower case, whole numbers may be identifiers or data.
SAMPLE_NAME = re.compile(
    r"(sample|patient|subject|participant|case|record|serial|obs)([ _.]?(no|nr|number)\.?)?|key"
)


class Table(NamedTuple):
    source: Source
    #: Reads one of the columns that were kept apart.
    column: Callable[[str], RowColumn]


class Roles(NamedTuple):
    """The places of a table's columns."""

    #: The one that names the rows.
    label: int | None
    apart: dict[str, int]
    dropped: frozenset[int]

    @staticmethod
    def of(header: Sequence[str] | None, width: int, reading: Reading, where: object) -> "Roles":
        finder = names.Finder(header, width, where)
        apart = {name: finder.named(name) for name in reading.apart}
        dropped = frozenset(place for own in reading.drop for place in finder.all(own))
        given: Column | None = None if reading.index_column is False else reading.index_column
        index = None if given is None else finder.one(given)
        for name, place in apart.items():
            if place in dropped or place == index:
                raise InputError(f"the column {name!r} is named twice; each can play only one part")
        return Roles(index, apart, dropped - {index})

    @property
    def taken(self) -> frozenset[int]:
        return frozenset({*self.apart.values(), *self.dropped, self.label} - {None})  # type: ignore[arg-type]

    def without_leftovers(
        self, header: Sequence[str], values: Callable[[int], Iterable[object]], reading: Reading
    ) -> "Roles":
        """Also drops each index that another program has left among the columns.

        A user who says that there is no index column keeps the first, and those with doubtful names.
        """
        if reading.all_numbers:
            return self
        taken, kept = self.taken, reading.index_column is False
        found = {
            j
            for j, name in enumerate(header)
            if saved_index.NAME.fullmatch(name) and j not in taken and not (kept and j == 0)
            if saved_index.is_index(name, tuple if kept else partial(values, j), first=j == 0)
        }
        if doubtful := [
            header[j] for j in sorted(found) if saved_index.MAYBE_FEATURE.fullmatch(header[j])
        ]:
            keep = advised_flags.either("--index-column", "pass --no-index-column", "rename it")
            warn(
                f"the column {names.listing(doubtful)} counts the rows, and is left out as an index; "
                f"if it is a feature, {keep}"
            )
        return self._replace(dropped=self.dropped | found)

    def label_name(self, header: Sequence[str] | None) -> str | None:
        return header[self.label] if header and self.label is not None else None

    def kept(self, width: int, where: object) -> list[int]:
        taken = self.taken
        if not (kept := [place for place in range(width) if place not in taken]):
            raise InputError(f"{where} has no columns left for the matrix")
        return kept

    def notes(self, header: Sequence[str] | None) -> list[str]:
        def named(place: int) -> str:
            return header[place] if header and header[place] else f"column {place}"

        others = [named(place) for place in sorted(self.taken - {self.label})]
        if self.label is None:
            notes = []
        else:
            own = header and header[self.label]
            notes = [f"row names from {repr(own) if own else f'column {self.label}'}"]
        return notes + [f"without {names.listing(others)}"] * bool(others)


def column_names(header: Sequence[str], kept: list[int], label: int | None) -> list[str] | None:
    """0, 1, 2, … are no names, unless they tell the columns from others, as in `0,1,2,y`."""
    own = [header[j] for j in kept] if header else None
    numbered = all(name.isdecimal() for j, name in enumerate(header) if j != label)
    return names.unless_counting(own) if numbered else own


def _set_aside() -> str:
    return advised_flags.either(
        "--drop",
        "give it to --index-column or --drop (index_column= or drop= in Python)",
        "delete it",
    )


def warn(message: str) -> None:
    warnings.warn(message, StoreWarning, stacklevel=outside())


def warn_of_identifiers(
    columns: Sequence[str] | None, values: Callable[[int], Array], where: object
) -> None:
    """`values` gives the start of a column."""
    suspects = [
        j
        for j, name in enumerate(columns or ())
        if IDENTIFIER.fullmatch(name) or saved_index.LIKELY_NAME.fullmatch(name)
    ]
    # Where many are so named, they are features, such as genes.
    for j in suspects if columns and len(suspects) <= 3 else ():
        if len(own := values(j)) > 2 and not (own % 1).any() and len(np.unique(own)) == len(own):
            warn(
                f"the column {columns[j]!r} of {where} looks like identifiers, but is read as data; "  # type: ignore[index]
                f"{_set_aside()} if it is not"
            )


def warn_of_categories(rows: Sequence[str] | None, where: object) -> None:
    if rows and len(rows) > 5 and 2 * len(kinds := list(dict.fromkeys(rows))) <= len(rows):
        warn(
            f"the first column of {where} is taken for the names of the rows, but has only "
            f"{names.listing(kinds)}; to use it as data, give each category a column of 0 and 1, or "
            f"else {_set_aside()}"
        )


def warn_of_spellings(words: Iterable[str], where: object) -> None:
    seen: dict[str, str] = {}
    for word in dict.fromkeys(words):
        plain = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        if (other := seen.setdefault(plain, word)) != word:
            return warn(
                f"{other!r} and {word!r} in {where} are spelt differently, and count as two"
            )
    return None


def split(whole: Source, reading: Reading, where: object) -> Table:
    """For a matrix of numbers alone, whose columns may have names."""
    reading.refuse(where, "header")
    width = whole.shape[1]

    def read(place: int) -> Array:
        return np.ravel(whole.lines(COLUMNS, np.array([place]), whole.whole.rows, BlockCache(0)))

    if not reading.given().keys() & {"index_column", "drop", "apart"}:
        return Table(whole, lambda name: RowColumn.of_array(name, read(width), where))
    header = whole.identity.names.columns
    roles = Roles.of(header, width, reading, where)
    source = subset(whole, None, np.array(roles.kept(width, where))) if roles.taken else whole
    known = source.identity.names
    if reading.index_column is not None:
        rows = None if roles.label is None else names.as_names(read(roles.label))
        known = known.with_rows(rows, roles.label_name(header))
    notes = *whole.identity.notes, *roles.notes(header)
    source.identity = replace(source.identity, names=known, notes=notes)
    return Table(source, lambda name: RowColumn.of_array(name, read(roles.apart[name]), where))
