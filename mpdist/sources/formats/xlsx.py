"""A sheet of an Excel workbook, as the CSV text that it would be saved as."""

import csv
import io
from typing import Any

from mpdist import _extras
from mpdist.errors import InputError
from mpdist.sources.formats import choice, loading
from mpdist.sources.formats.parsing.lines import TextFile
from mpdist.sources.names import listing
from mpdist.storage.location import Location

#: How an .xls file begins. Later workbooks are zip archives.
MARK = rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


class _Text:
    """Stands in for a `Stream`."""

    packing = None

    def __init__(self, location: Location, data: bytes) -> None:
        self.location, self._data = location, data

    def read(self, start: int, stop: int) -> bytes:
        return self._data[start:stop]

    def buffers(self, start: int) -> Any:
        return (self._data[at : at + (1 << 18)] for at in range(start, len(self._data), 1 << 18))


def sheet(location: Location, name: str | None, vector: bool) -> TextFile:
    """Its lines have the numbers of the sheet's rows. A formula gives its saved value."""
    calamine = _extras.require("python_calamine", "excel", f"the workbook {location}")
    with loading.reading(location, "an Excel workbook"), location.open() as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = {
            own: book.get_sheet_by_name(own) for own in book.sheet_names if name in (None, own)
        }
        filled = [own for own, found in sheets.items() if found.height]
        if len(filled) != 1:
            problem = (
                "has several sheets"
                if filled
                else f"has no sheet {name!r} with data among"
                if name
                else "has no data in"
            )
            raise InputError(
                f"{location} {problem} {listing(filled or book.sheet_names)}; "
                f"{choice.remedy(vector=vector)}"
            )
        found, out = sheets[filled[0]], io.StringIO()
        out.write("\n" * found.start[0])
        _write(found.to_python(), out)
    return TextFile(_Text(location, out.getvalue().encode()), (f"sheet {filled[0]!r}",), ",")


def _write(rows: list[list[Any]], out: io.StringIO) -> None:
    """Numbers need no quoting, and are quicker without the look for it."""
    whole, first = (csv.writer(out, lineterminator=end) for end in "\n,")
    for row in rows:
        if row[0] != "" and "," not in str(row[0]) and set(map(type, row[1:])) == {float}:
            first.writerow(_cells(row[:1]))
            out.write(f"{','.join(map(repr, row[1:]))},".replace(".0,", ",")[:-1] + "\n")
        else:
            whole.writerow(_cells(row))


def _cells(row: list[Any]) -> list[Any]:
    """A workbook keeps whole numbers as floats, and shows them without a point."""
    return [
        (int(cell) if cell.is_integer() and abs(cell) < 1e15 else cell)
        if type(cell) is float
        else " ".join(str(cell).split())
        for cell in row
    ]
