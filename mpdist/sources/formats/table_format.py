"""What the catalogue asks of a format whose columns may have names and types of their own."""

from collections.abc import Callable
from typing import Protocol

from mpdist.sources.formats.parsing.lines import TextFile
from mpdist.sources.formats.row_tables.table import RowTable, TableQuery
from mpdist.sources.formats.tables import Table
from mpdist.sources.formats.text_vectors import Entries
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location


class TableFormat(Protocol):
    """`array` names one of several sheets, files or columns in the file, or is None."""

    #: A pattern for the first bytes of its files.
    mark: bytes

    def table(self, location: Location, reading: Reading, memory: Callable[[], int]) -> Table:
        """The matrix. What cannot be read in place is loaded, within `memory()` bytes."""

    def header(self, location: Location, reading: Reading) -> list[str] | None:
        """The names of its columns, if it has any. The rows are not read."""

    def entries(
        self, location: Location, array: str | None, length: int | None, words: bool
    ) -> Entries:
        """One vector, which may hold `words`. The expected `length` settles ambiguities."""

    def row_table(self, location: Location, query: TableQuery) -> RowTable | None:
        """Its columns, to be read by name. None if they have no names."""

    def has_no_rows(self, location: Location) -> bool:
        """Whether the file itself says so. Text does not: its one line may be a header or a row."""
        return False

    def text(self, location: Location, array: str | None, vector: bool) -> TextFile | None:
        """Its lines, if it is read as text. Its header and types must then be inferred."""
        return None
