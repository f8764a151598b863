"""Row tables in text or in a workbook. Their columns may hold words and blanks."""

import re
from collections.abc import Iterator, Sequence

from mpdist.errors import InputError
from mpdist.sources.formats import tables
from mpdist.sources.formats.parsing import layout_clues
from mpdist.sources.formats.parsing.cells import TableLayout, is_missing, is_number, quote, split
from mpdist.sources.formats.parsing.detection import has_decimal_comma
from mpdist.sources.formats.parsing.headers import Row
from mpdist.sources.formats.parsing.lines import Line, TextFile
from mpdist.sources.formats.parsing.records import Records
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.formats.row_tables import plink
from mpdist.sources.formats.row_tables.table import RowTable, TableQuery
from mpdist.sources.formats.text import LineNumbers, Skipped

#: Of a table with at most so many columns, all are kept from the first scan.
_NARROW = 32
#: The header is among the first so many lines.
_TITLES = 4


def layout_of(file: TextFile, query: TableQuery) -> TableLayout | None:
    """None unless it has several columns, and a header or PLINK's identifiers to tell them by."""
    if not (head := file.head()):
        return None
    records = Records(file)
    lines = [line for line in head if line.number >= records.first.number]
    separator = _separator(lines, records.separator, query)
    rows = [Row(line, _cells(line, separator)) for line in lines]
    # Titles may stand above the line that has the names which are wanted.
    wanted = (at for at, row in enumerate(rows[:_TITLES]) if {*query.columns} & {*row.cells})
    rows = rows[next(wanted, 0) :]
    top, width = rows[0], len(rows[-1].cells) if separator != records.separator else records.width
    if width < 2 or records.separator == "::":
        return None
    header: list[str] | None
    if (comment := _commented_header(file, top, separator, width, query)) is not None:
        header, line, body = comment.cells, comment.line, rows
    elif _is_header(top.cells[:width], [row.cells for row in rows[1:]], width, query):
        header, line, body = [""] * (len(top.cells) < width) + top.cells[:width], top.line, rows[1:]
    else:
        whole = [row.cells[:width] for row in rows if len(row.cells) >= width]
        header, line, body = (
            (whole and plink.implied_header(file.location, whole, query)) or None,
            None,
            rows,
        )
    if header is None:
        return None
    return TableLayout(
        file.location,
        separator,
        width,
        line.number + 1 if line else top.line.number,
        decimal_comma=has_decimal_comma(file.location, body, separator, False),
        header=tuple(header),
        header_line=line.number if line else None,
    )


def _cells(line: Line, separator: str | None) -> list[str]:
    """With the empty ones at its end."""
    cells = split(line.text, separator)
    count = re.sub(r'"[^"]*"', "", line.text).count(separator) + 1 if separator else 0
    return cells + [""] * (count - len(cells))


def _separator(lines: list[Line], found: str | None, query: TableQuery) -> str | None:
    """PLINK takes tabs and spaces alike, and pandas leaves a cell between single spaces empty."""
    texts = [line.text for line in lines]
    widths = {len(text.split()) for text in texts}
    if found == "\t" and (query.has_genotypes or plink.is_header(texts[0].split())):
        is_ragged = len({text.count("\t") for text in texts}) > 1
        spaced_pair = all(len(text.partition("\t")[0].split()) == 2 for text in texts)
        return None if len(widths) == 1 and (is_ragged or spaced_pair) else found
    if found is None and len(widths) > 1 and len({text.count(" ") for text in texts}) == 1:
        return " "
    return found


def _commented_header(
    file: TextFile, top: Row, separator: str | None, width: int, query: TableQuery
) -> Row | None:
    """One like `#FID IID trait` of plink2, or `# id,y` of numpy.savetxt."""
    if (line := file.comment_above(top.line.number)) is None or not line.text.startswith("#"):
        return None
    bare = line._replace(text=line.text[1:].lstrip(" "))
    cells = _cells(bare, separator)
    if len(cells) != width and plink.is_header(bare.text.split()):
        cells = bare.text.split()
    named = query.columns and {*query.columns} & {*cells} and not {*query.columns} & {*top.cells}
    return Row(line, cells) if len(cells) == width and (plink.is_header(cells) or named) else None


def _is_header(top: list[str], below: list[list[str]], width: int, query: TableQuery) -> bool:
    if (
        not below
        or len(top) < width - 1
        or (len(below) == 1 < query.rows and width > query.rows - 1)
    ):
        return False  # The last is a vector that lies in a row.
    if plink.is_header(top) or {*query.columns} & {*top}:
        return True
    names = [cell for cell in top if cell]
    if len(top) < 2 or any(is_number(cell) or is_missing(cell) for cell in names):
        return False
    recurs = any(
        cell and cell == row[j - len(top)]
        for row in below
        if len(row) == width
        for j, cell in enumerate(top)
    )
    return not recurs and not {*top[:2]} & {*(query.names.rows or ())}


def table(file: TextFile, layout: TableLayout) -> RowTable:
    """The cells of a column are read when it is first asked for."""
    # The cells of a batch are kept as one string, which takes a third of the memory.
    kept: dict[int, list[str]] = {}
    typed: dict[int, RowColumn] = {}

    def scan(places: list[int]) -> tuple[Skipped, LineNumbers]:
        skipped, numbers = Skipped(layout), LineNumbers(file.location)
        kept.update({j: [] for j in places})
        for batch in file.batches():
            skipped.add(batch, body := layout.body(batch))
            if body:
                numbers.add(body)
                for j, own in layout.cells_at(body, places).items():
                    kept[j].append("\r".join(own))  # No cell holds that character.
        return skipped, numbers

    def each(places: Sequence[int]) -> Iterator[list[str]]:
        if new := [j for j in places if j not in kept]:
            scan(new)
        return ("\r".join(kept[j]).split("\r") for j in places)

    def cells(places: Sequence[int]) -> list[list[str]]:
        return list(each(places))

    def read(places: Sequence[int]) -> list[RowColumn]:
        new = [j for j in places if j not in typed]
        for j, own in zip(new, each(new), strict=True):
            typed[j] = layout.typed(layout.header[j], own, numbers.place)
        return [typed[j] for j in places]

    skipped, numbers = scan(list(range(min(layout.width, _NARROW))))
    skipped.warn()
    if not kept[0]:
        raise InputError(f"{file.location} has a header, but no rows")
    if total := next(filter(layout_clues.is_total, kept[0][-1].split("\r")[-3:]), None):
        tables.warn(
            f"the row {quote(total)} of {file.location} looks like a summary, but is read as data"
        )
    notes = *file.notes, *layout.notes, *skipped.notes
    return RowTable(file.location, layout.header, read, notes=notes, cells=cells)
