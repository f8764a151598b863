"""A table with a row for each sample, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats import row_column
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.names import (
    NO_NAMES,
    Finder,
    Names,
    listing,
    stacked_rows,
)


class TableQuery(NamedTuple):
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

    def with_only(self, name: str | None) -> "RowTable":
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
