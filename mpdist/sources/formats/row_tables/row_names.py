"""Which column of a row table names its rows."""

from dataclasses import replace
from functools import cached_property

from mpdist.sources import row_matching
from mpdist.sources.formats import saved_index, tables
from mpdist.sources.formats.row_tables.table import RowTable, TableQuery
from mpdist.sources.names import Names, SampleId, sample_names

#: In PLINK's tables, these columns describe the pedigree. They are data only if asked for by name.
_PEDIGREE = "SID", "PAT", "MAT"
#: A column of any name may name the rows, if it is among the first so many.
_LEADING = 3
#: It does if so large a share of it, or of the matrix's names, is on both sides.
_SHARED = 0.5


def with_row_names(table: RowTable, query: TableQuery) -> RowTable:
    """Sets aside the column that names its rows, and any index that pandas has left behind."""
    if len(table.header) < 2:
        return table
    columns = [_Column(table, j, query) for j in table.data if table.header[j] not in query.columns]
    indices = [own for own in columns if own.is_leftover]
    table = replace(table, aside=table.aside | {own.place for own in indices})
    for column in indices if query.whole else ():
        if saved_index.MAYBE_FEATURE.fullmatch(column.name):
            tables.warn(
                f"the column {column.name!r} of {table.where} counts the rows, and is left out as an "
                "index; if it is data, rename it"
            )
    plain = [name.removeprefix("#").strip().upper() for name in table.header]
    if "IID" in plain:
        return _with_samples(table, plain)
    if len(table.data) + len(indices) < 2:
        return table
    own = query.names
    if own.rows and table.names.rows and _shared(own, table.names) >= _SHARED:
        return table
    first = next((column for column in columns if table.data[:1] == [column.place]), None)
    index = next((column for column in indices if column.place == 0), None)
    if (found := _matching(columns, own)) is None:
        found, table = _by_looks(table, first, index, query)
    if found is None:
        return table
    if query.whole and not (found.is_leftover or found.has_words) and table.is_array:
        tables.warn(f"the column {found.name!r} of {table.where} names its rows, and is not data")
    return replace(
        table,
        names=Names().with_rows(found.cells, found.name),
        aside=table.aside | {found.place},
        notes=(*table.notes, f"row names from {repr(found.name) if found.name else 'column 0'}"),
    )


def is_identifier(name: str) -> bool:
    """Whether a header is like `id` or `sample`."""
    return bool(tables.IDENTIFIER.fullmatch(name) or tables.SAMPLE_NAME.fullmatch(name.lower()))


class _Column:
    """What can be told of one, read only as far as it is asked."""

    def __init__(self, table: RowTable, place: int, query: TableQuery) -> None:
        self._table, self.place, self.name = table, place, table.header[place]
        self.is_called_id = is_identifier(self.name) or self.name == query.names.index_column

    @cached_property
    def cells(self) -> list[str]:
        return self._table.words([self.place])[0]

    @cached_property
    def _kind(self) -> tuple[bool, bool]:
        (column,) = self._table.read([self.place])
        values = column.values[~column.missing]
        return column.as_numbers() is None, values.dtype.kind in "iuf" and not (values % 1).any()

    @property
    def has_words(self) -> bool:
        return self._kind[0]

    @property
    def is_whole(self) -> bool:
        return self._kind[1]

    @cached_property
    def distinct_share(self) -> float:
        return len({*self.cells}) / len(self.cells)

    @cached_property
    def is_leftover(self) -> bool:
        """In a frame only a name like `Unnamed: 0` tells, since a trend may well be called X."""
        values = tuple if self._table.is_array else lambda: self.cells
        return saved_index.is_index(
            self.name, values, first=self.place == 0 and not self._table.is_array
        )

    def may_be_names(self, own: Names) -> bool:
        if self.is_called_id or self.is_leftover:
            return self.has_words or self.is_whole
        if self.place >= _LEADING:
            return False
        # Whole numbers are often a rank, unless they come first in a file and the matrix's are odd.
        is_first = (
            self.place == 0
            and not self._table.is_array
            and not row_matching.is_numbering(own.rows or ["0"])
        )
        return self.has_words or (is_first and self.is_whole and self.distinct_share == 1)


def _with_samples(table: RowTable, plain: list[str]) -> RowTable:
    """PLINK's layout: an IID, and perhaps an FID."""
    places = [plain.index(name) for name in ("FID", "IID") if name in plain]
    *families, individuals = table.words(places)
    samples = list(
        map(SampleId, families[0] if families else ["0"] * len(individuals), individuals)
    )
    pedigree = {j for j, name in enumerate(plain) if name in _PEDIGREE}
    return replace(
        table,
        names=Names(lambda: sample_names(samples), read_samples=lambda: samples),
        aside=table.aside | {*places, *pedigree},
        notes=(*table.notes, f"samples from {' and '.join(plain[j] for j in places)}"),
    )


def _shared(own: Names, given: Names) -> float:
    """The share of the shorter list of names that the other has too."""
    if not (found := row_matching.keys(own, given)):
        return 0.0
    return len({*found[0]} & {*found[1]}) / min(map(len, found)) if found[0] != found[1] else 1.0


def _matching(columns: list[_Column], own: Names) -> _Column | None:
    """The one that has the most of the matrix's names, if that is enough."""
    shares = {
        column: _shared(own, Names().with_rows(column.cells))
        for column in columns
        if own.rows and column.may_be_names(own)
    }
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] >= _SHARED else None


def _by_looks(
    table: RowTable, first: _Column | None, index: _Column | None, query: TableQuery
) -> tuple[_Column | None, RowTable]:
    """The `first` column of data if it looks like names, or else a leftover `index`.

    A frame has an index of its own, so its columns are never guessed to be names.
    """
    if first is None or table.is_array or len(table.data) < 2:
        if (
            first
            and query.whole
            and first.is_called_id
            and first.is_whole
            and first.distinct_share == 1
        ):
            tables.warn(
                f"the column {first.name!r} of {table.where} looks like identifiers, but is read as "
                "data; make it the index if it names the rows"
            )
        return index, table
    numbers = index.cells if index else table.names.rows
    if first.has_words:
        looks = first.distinct_share > 0.5 or (first.is_called_id and not numbers)
    elif first.is_called_id and first.is_whole:
        # Beside an index, or under a name like `case`, numbers that repeat are a feature.
        may_repeat = (
            not numbers and tables.IDENTIFIER.fullmatch(first.name) and {*first.cells} != {"0", "1"}
        )
        looks = first.distinct_share == 1 or bool(may_repeat)
    else:
        looks = bool(table.cells and first.is_whole and not numbers) and _counts(first.cells)
        if looks and query.whole:
            tables.warn(
                f"the column {first.name!r} of {table.where} counts the rows, and is taken for their "
                "names; if it is data, move it behind another"
            )
    if not looks:
        return index, table
    tables.warn_of_categories(first.cells, table.where)
    # An index keeps its place if it has words, or if it is numbers that the matrix's rows have.
    if numbers and not (query.names.rows and all(map(str.isdecimal, numbers))):
        return index, replace(
            table,
            aside=table.aside | {first.place},
            notes=(*table.notes, f"without {first.name!r}"),
        )
    return first, table


def _counts(cells: list[str]) -> bool:
    return len(cells) > 2 and row_matching.is_numbering(cells)
