"""A table with a row for each sample, whatever its format, and which of its columns names the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources import row_matching
from mpdist.sources.formats import leftovers, row_column
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.formats.tables import IDENTIFIER, SAMPLE_NAME
from mpdist.sources.names import (
    NO_NAMES,
    Finder,
    Names,
    SampleId,
    listing,
    sample_names,
    stacked_rows,
)

#: In PLINK's tables, these columns describe the pedigree. They are data only if asked for by name.
_PEDIGREE = "SID", "PAT", "MAT"
#: A column of any name may name the rows, if it is among the first so many.
_LEADING = 3
#: It does if so large a share of it, or of the matrix's names, is on both sides.
_SHARED = 0.5


class Request(NamedTuple):
    """What the reader of a table is told of the matrix, and of the columns that will be wanted."""

    rows: int
    names: Names = NO_NAMES
    has_genotypes: bool = False
    #: The columns that will be asked for by name. None of them names the rows.
    columns: Sequence[str] = ()
    #: Whether all columns are wanted, as covariates are. Otherwise it is one, or those named.
    whole: bool = False
    #: Whether the one column may hold words.
    words: bool = False
    #: The sheet, the array or the file in an archive.
    array: str | None = None
    #: Whether it is the file B of the command, whose array --b-array can name.
    is_response: bool = False


@dataclass(frozen=True)
class RowTable:
    where: object
    #: The name of each column, or "" if it has none.
    header: Sequence[str]
    #: Reads the columns at these places.
    read: Callable[[Sequence[int]], list[RowColumn]]
    names: Names = NO_NAMES
    #: The places of the columns that are data only if they are asked for by name.
    aside: frozenset[int] = frozenset()
    #: What was decided in reading it.
    notes: tuple[str, ...] = ()
    #: Whether it is an array or a frame in memory, to which PLINK's marks for missing do not apply.
    is_array: bool = False
    #: For text: gives the cells at these places as they are written, so that 007 stays 007.
    cells: Callable[[Sequence[int]], list[list[str]]] | None = None

    @staticmethod
    def of_columns(
        where: object, columns: Sequence[RowColumn], names: Names, notes: Sequence[str]
    ) -> "RowTable":
        header = [column.name for column in columns]
        return RowTable(
            where, header, lambda places: [columns[j] for j in places], names, notes=tuple(notes)
        )

    @staticmethod
    def of_array(where: object, values: Array, names: Names, notes: Sequence[str]) -> "RowTable":
        """A vector or a matrix. A NaN in it is a wrong entry, and not a missing one."""
        lines = values.reshape(len(values), -1).T
        header = names.columns or [""] * len(lines)
        columns = [RowColumn.of_array(*pair, where) for pair in zip(header, lines, strict=True)]
        return replace(RowTable.of_columns(where, columns, names, notes), is_array=True)

    @property
    def data(self) -> list[int]:
        """The places of the other columns."""
        return [j for j in range(len(self.header)) if j not in self.aside]

    def narrowed(self, name: str | None) -> "RowTable":
        """With the column of this name as its only data, unless that is None."""
        if name is None:
            return self
        place = Finder(self.header, len(self.header), self.where).named(name)
        return replace(self, aside=frozenset(range(len(self.header))) - {place})

    def words(self, places: Sequence[int]) -> list[list[str]]:
        return self.cells(places) if self.cells else [own.words() for own in self.read(places)]


def joined(parts: Sequence[RowTable], where: object) -> RowTable:
    """Parts with the same columns, one below the other."""
    first = parts[0]
    for part in parts:
        if other := sorted({*part.header} ^ {*first.header}):
            raise InputError(
                f"{part.where} differs from the first part in its columns {listing(other)}"
            )

    def own(part: RowTable, places: Sequence[int]) -> list[int]:
        return [
            j if part.header == first.header else part.header.index(first.header[j]) for j in places
        ]

    def read(places: Sequence[int]) -> list[RowColumn]:
        each = (part.read(own(part, places)) for part in parts)
        return [row_column.joined(same) for same in zip(*each, strict=True)]

    def cells(places: Sequence[int]) -> list[list[str]]:
        each = (part.words(own(part, places)) for part in parts)
        return [[cell for some in same for cell in some] for same in zip(*each, strict=True)]

    rows = stacked_rows([part.names for part in parts])
    known = Names().with_rows(rows, first.names.index_column)
    notes = f"{len(parts)} parts", *first.notes
    return replace(
        first, where=where, read=read, names=known, notes=notes, cells=first.cells and cells
    )


def with_row_names(table: RowTable, request: Request) -> RowTable:
    """Sets aside the column that names its rows, and any index that pandas has left behind."""
    plain = [name.removeprefix("#").strip().upper() for name in table.header]
    if "IID" in plain and len(plain) > 1:
        table = _with_samples(table, plain)
    elif (place := _name_column(table, request)) is not None:
        name = table.header[place]
        table = replace(
            table,
            names=Names().with_rows(table.words([place])[0], name),
            aside=table.aside | {place},
            notes=(*table.notes, f"row names from {repr(name) if name else f'column {place}'}"),
        )
    indices = {j for j in table.data if len(table.header) > 1 and _is_leftover(table, j)}
    return replace(table, aside=table.aside | indices)


def _is_leftover(table: RowTable, place: int) -> bool:
    name = table.header[place]
    return leftovers.is_index(name, lambda: table.words([place])[0], first=place == 0)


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


def _is_identifier(name: str) -> bool:
    return bool(IDENTIFIER.fullmatch(name) or SAMPLE_NAME.fullmatch(name.lower()))


def _shared(own: Names, given: Names) -> float:
    """The share of the shorter list of names that the other has too."""
    if not (found := row_matching.keys(own, given)):
        return 0.0
    return len({*found[0]} & {*found[1]}) / min(map(len, found)) if found[0] != found[1] else 1.0


def _name_column(table: RowTable, request: Request) -> int | None:
    """The column that has the matrix's names, or else a first one that looks like names."""
    own, header = request.names, table.header
    places = [
        j
        for j in table.data
        if header[j] not in request.columns
        and (j < _LEADING or _is_identifier(header[j]) or header[j] == own.index_column)
    ]
    if len(table.data) < 2 or (
        own.rows and _shared(own, table.names) >= _SHARED and table.names.rows
    ):
        return None
    cells = dict(zip(places, table.words(places), strict=True))
    columns = dict(zip(places, table.read(places), strict=True))

    def has_words(j: int) -> bool:
        return columns[j].as_numbers() is None

    def is_whole(j: int) -> bool:
        values, present = columns[j].values, ~columns[j].missing
        return values.dtype.kind in "iuf" and not (values[present] % 1).any()

    def is_distinct(j: int) -> bool:
        return len({*cells[j]}) == len(cells[j])

    def may_be_names(j: int) -> bool:
        named = _is_identifier(header[j]) or header[j] == own.index_column
        return has_words(j) or (is_whole(j) and (named or (j == 0 and is_distinct(j))))

    def looks_like_names(j: int) -> bool:
        if _is_identifier(header[j]) or header[j] == own.index_column:
            return has_words(j) or (is_whole(j) and (is_distinct(j) or {*cells[j]} != {"0", "1"}))
        return has_words(j) and 2 * len({*cells[j]}) > len(cells[j])

    matching = (j for j in places if own.rows and may_be_names(j))
    shares = {j: _shared(own, Names().with_rows(cells[j])) for j in matching}
    if shares and shares[best := max(shares, key=shares.__getitem__)] >= _SHARED:
        return best
    # An index that pandas has written may stand before the real names.
    leftover = next((j for j in places[:1] if j == 0 and _is_leftover(table, j)), None)
    first = next((j for j in places if j == table.data[leftover is not None]), None)
    if first is not None and looks_like_names(first) and not _is_named(table, leftover, cells):
        return first
    if leftover is None and first is not None and table.cells and _counts(cells[first]):
        if request.whole:
            raise InputError(
                f"the column {header[first]!r} of {table.where} counts the rows, and may be an index "
                "or data; head it 'id' if it names the rows, or else move it behind another"
            )
        return first
    return leftover


def _is_named(table: RowTable, leftover: int | None, cells: dict[int, list[str]]) -> bool:
    """Whether an index has names of its own, and not just numbers."""
    index = table.names.rows if leftover is None else cells[leftover]
    return not all(name.isdecimal() for name in index or ())


def _counts(cells: list[str]) -> bool:
    return len(cells) > 2 and row_matching.counts(cells)
