"""What is known of each row of a matrix, from any table, in the order of the matrix's rows."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, outside
from mpdist.matrix.matrix import Matrix, identity_of, memory_of
from mpdist.sources import row_matching
from mpdist.sources.formats.row_column import RowColumn, require_complete, require_numbers
from mpdist.sources.formats.row_tables import in_memory, opening, plink
from mpdist.sources.formats.row_tables.table import RowTable, TableQuery
from mpdist.sources.names import Finder, listing, unless_counting
from mpdist.storage.location import Location
from mpdist.storage.secrets import public_url

_ONE = "give one of them"


class MatchedTable:
    """A table whose columns come with an entry for each row of a matrix."""

    def __init__(
        self, table: RowTable, query: TableQuery, what: object, match: str, *, extra: bool
    ) -> None:
        """`match` is the value of --match-rows. With `extra`, the table may have other rows too."""
        self._table, self._query, self.what = table, query, what
        data = [table.header[j] for j in table.data]
        self.header, self.has_header = table.header, all(data) and bool(unless_counting(data))
        own, given = query.names, table.names
        # To PLINK, a sample that a table does not list has a missing value.
        self._may_miss = match == "common" or (query.has_genotypes and bool(given.samples))
        if match == "common" and not (own.given_rows and given.given_rows):
            whose = what if own.given_rows else "the matrix"
            raise InputError(f"--match-rows common needs names for the rows, but {whose} has none")
        self._order: Indices | None = None
        if match != "position":
            self._order = row_matching.row_order(
                own, given, what, extra=extra or self._may_miss, absent=self._may_miss
            )
        self.notes = (
            *table.notes,
            "paired by position" if self._order is None else "matched by name",
        )
        #: How many rows it has, and which columns have been read.
        self._rows, self.used = 0, list[str]()

    @property
    def summary(self) -> str:
        if not any(self.used):
            return f"{self._rows}x{len(self.used)}" if self.used[1:] else f"{self._rows} entries"
        return f"{self._rows} rows of {listing(self.used)}"

    def _read(self, places: Sequence[int]) -> list[RowColumn]:
        found = self._table.read(places)
        self._rows = len(found[0].values) if found else self._rows
        self.used += [column.name for column in found]
        return list(map(self._matched, found))

    def _matched(self, column: RowColumn) -> RowColumn:
        if self._query.has_genotypes and self._table.is_array and not self._table.names.samples:
            plink.warn_of_minus_nine(column, self.what)
        elif self._query.has_genotypes:
            column = plink.with_missing(column, self._table.where)
        if self._order is not None:
            column = column.picked(self._order)
        elif (count := len(column.values)) != (rows := self._query.rows):
            raise InputError(f"{self.what} has {count} entries, but the matrix has {rows} rows")
        return column._replace(may_miss=column.may_miss or self._may_miss)

    def as_given(self, column: RowColumn, series: Any) -> RowColumn:
        """With the series' own objects in place of words, since labels sort by their values."""
        if not column.has_words or (objects := np.asarray(series)).size != len(objects):
            return column
        return column._replace(
            values=objects.ravel()[slice(None) if self._order is None else self._order]
        )

    def named(self, names: Sequence[str]) -> list[RowColumn]:
        finder = Finder([*self.header] * any(self.header), len(self.header), self._table.where)
        return self._read(list(map(finder.named, names)))

    def data(self, taken: Sequence[str] = ()) -> list[RowColumn]:
        """All columns but those that name the rows, and those that are `taken` for another part."""
        return self._read([j for j in self._table.data if self.header[j] not in taken])

    def only(self, advice: str, taken: Sequence[str] = ()) -> RowColumn:
        """The one column of data that is not `taken`. `advice` says how to choose among several."""
        places = [j for j in self._table.data if self.header[j] not in taken]
        if self._table.names.samples:  # Beside traits, PLINK's tables of samples give their sex.
            places = [j for j in places if self.header[j].upper() != "SEX"] or places
        if len(places) != 1:
            names = listing([self.header[j] for j in places])
            found = f"{len(places)} columns: {names}" if places else "no column but its names"
            raise InputError(f"{self.what} has {found}; {advice}")
        (column,) = self._read(places)
        return column


def _query(matrix: Matrix, **wanted: Any) -> TableQuery:
    identity = identity_of(matrix)
    has_genotypes = identity.form == "packed" or identity.names.samples is not None
    return TableQuery(matrix.shape[0], identity.names, has_genotypes, **wanted)


def matched_table(
    matrix: Matrix,
    source: object,
    what: str,
    storage: Mapping[str, Any] | None = None,
    columns: Sequence[str] = (),
    *,
    match: str = "all",
    extra: bool = False,
    **wanted: Any,
) -> MatchedTable:
    """From a path, or a frame or an array that messages call `what`. `wanted` completes the query."""
    query = _query(matrix, columns=columns, **wanted)
    if isinstance(source, str | os.PathLike):
        table = opening.open_table(Location(source, storage), query, lambda: memory_of(matrix))
        return MatchedTable(table, query, public_url(str(source)), match, extra=extra)
    known = None
    if isinstance(source, Matrix):
        known, source = identity_of(source).names, source.columns(range(source.shape[1]))
    return MatchedTable(
        in_memory.table(source, what, query, known), query, what, match, extra=extra
    )


def attached_table(matrix: Matrix, source: object = None) -> MatchedTable | None:
    """The `obs` of an AnnData or the .fam of a .bed. `source` is what the matrix was opened from."""
    query, origin = _query(matrix), identity_of(matrix).origin
    table = in_memory.obs_of(source)
    if table is None and origin and isinstance(origin[0], Location):
        table = opening.attached(origin[0], query, lambda: memory_of(matrix))
    return MatchedTable(table, query, table.where, "all", extra=True) if table else None


def by_row(matrix: Matrix, vector: Any, what: str, unused: Array | None = None) -> Any:
    """In the order of the matrix's rows, if it is a series or a frame. An array is left as it is."""
    if not in_memory.is_labelled(vector):
        return vector
    table = matched_table(matrix, vector, what)
    return filled([table.as_given(table.only(_ONE), vector)], unused)[0]


def filled(columns: Sequence[RowColumn], unused: Array | None) -> list[Array]:
    """Their values. Only the `unused` rows may miss one, and they get another row's."""
    used = True if unused is None else ~unused
    require_complete([own._replace(missing=own.missing & used) for own in columns])
    return [
        own.values[np.where(own.missing, own.missing.argmin(), np.arange(len(own.missing)))]
        for own in columns
    ]


def response_by_row(matrix: Matrix, b: Any, *, labels: bool) -> tuple[Any, Array | None]:
    """As `by_row`, and which rows have no response, if any has none."""
    if not in_memory.is_labelled(b):
        return b, None
    table = matched_table(matrix, b, "b")
    column = table.as_given(response(matrix, table.only(_ONE), labels=labels), b)
    return filled([column], gaps := left_out([column]))[0], gaps


def covariates_by_row(
    matrix: Matrix, given: object, what: str, unused: Array | None
) -> tuple[Array, list[str] | None, Array | None]:
    """Their values, their names, and the `unused` rows together with any that they leave out."""
    table = matched_table(matrix, given, what, whole=True)
    columns, used = require_numbers(table.data()), True if unused is None else ~unused
    if (
        gaps := left_out([own._replace(missing=own.missing & used) for own in columns])
    ) is not None:
        unused = gaps if unused is None else gaps | unused
    values = np.array(filled(columns, unused)).reshape(len(columns), matrix.shape[0]).T
    return values, [own.name for own in columns] if table.has_header else None, unused


def response(matrix: Matrix, column: RowColumn, *, labels: bool) -> RowColumn:
    """A row without one is left out. Among `labels` of PLINK's, a 0 is none."""
    if column.may_miss and _query(matrix).has_genotypes:
        column = plink.as_response(column, labels=labels)
    return column._replace(may_miss=True)


def left_out(columns: Sequence[RowColumn]) -> Array | None:
    """The rows that miss an entry which they may miss, or None. A warning counts them."""
    gapped = [own for own in columns if own.may_miss and own.missing.any()]
    if not gapped:
        return None
    gaps = np.logical_or.reduce([own.missing for own in gapped])
    # The columns of one table often lack the same rows.
    titles: dict[tuple[int, str], list[str]] = {}
    for own in gapped:
        key = int(own.missing.sum()), own.place(int(own.missing.argmax()))
        titles.setdefault(key, []).append(own.name)
    causes = "; ".join(
        f"{count} without {listing(names) if all(names) else 'a value'} (the first is {place})"
        for (count, place), names in titles.items()
    )
    if gaps.all():
        raise InputError(f"no row is left to fit: {causes}")
    marks = ". Beside genotypes, -9 is missing too" * any(own.has_minus_nine for own in gapped)
    warnings.warn(
        f"{gaps.sum()} of the {len(gaps)} rows are left out: {causes}{marks}", stacklevel=outside()
    )
    return np.asarray(gaps)
