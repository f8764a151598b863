"""Files that are read as lines of text: delimited tables, libsvm and Matrix Market."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from mpdist.sources.formats import libsvm, matrix_market, tables, text, text_vectors
from mpdist.sources.formats.parsing.lines import TextFile
from mpdist.sources.formats.row_tables import text as row_text
from mpdist.sources.formats.row_tables.table import RowTable, TableQuery
from mpdist.sources.formats.table_format import TableFormat
from mpdist.sources.formats.tables import Table
from mpdist.sources.formats.text_vectors import Entries
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location

_MATRIX_MARKET = re.compile(rb"(\xef\xbb\xbf)?\s*%%?MatrixMarket", re.IGNORECASE)


def is_delimited(file: TextFile) -> bool:
    return not (_MATRIX_MARKET.match(file.start) or libsvm.recognises(file))


@dataclass
class TextFormat(TableFormat):
    mark: bytes
    #: Gets the lines out of a file. It takes the arguments of `text`.
    lines: Callable[[Location, str | None, bool], TextFile]

    def text(self, location: Location, array: str | None, vector: bool) -> TextFile:
        return self.lines(location, array, vector)

    def table(self, location: Location, reading: Reading, memory: Callable[[], int]) -> Table:
        if is_delimited(file := self.text(location, reading.array, vector=False)):
            return text.table(file, reading, memory())
        if not _MATRIX_MARKET.match(file.start):
            return tables.split(libsvm.matrix(file, reading, memory()), reading, location)
        reading.refuse(location, "libsvm_base", "libsvm_width")
        return tables.split(matrix_market.matrix(file, memory()), reading, location)

    def header(self, location: Location, reading: Reading) -> list[str] | None:
        file = self.text(location, reading.array, vector=False)
        return text.header(file, reading) if is_delimited(file) else None

    def entries(
        self, location: Location, array: str | None, length: int | None, words: bool
    ) -> Entries:
        if is_delimited(file := self.text(location, array, vector=True)):
            return text_vectors.entries(file, length, words)
        read = matrix_market.vector if _MATRIX_MARKET.match(file.start) else libsvm.vector
        return Entries(read(file, length).ravel())

    def row_table(self, location: Location, query: TableQuery) -> RowTable | None:
        file = self.text(location, None, vector=False)
        layout = row_text.layout_of(file, query) if is_delimited(file) else None
        return None if layout is None else row_text.table(file, layout)
