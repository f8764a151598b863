"""Working out the layout of a table from its first lines. What is in doubt is refused."""

import re
from collections import Counter
from contextlib import nullcontext

from mpdist.errors import InputError
from mpdist.sources.formats import advised_flags, saved_index
from mpdist.sources.formats.parsing import headers, layout_clues
from mpdist.sources.formats.parsing.cells import (
    BOOLEANS,
    TableLayout,
    is_number,
    quote,
    separators_in,
    split,
    to_float,
)
from mpdist.sources.formats.parsing.headers import (
    DATE,
    INDEX_NAME,
    INTEGER,
    NO_NAME,
    Row,
    VectorSize,
    counts_from,
    is_word,
)
from mpdist.sources.formats.parsing.lines import Line, TextFile
from mpdist.sources.formats.tables import IDENTIFIER, SAMPLE_NAME
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location

#: Of a longer line, only this many characters are looked at.
_SAMPLE = 1 << 14

#: A number with a unit after it.
_QUANTITY = re.compile(r"\W*\d[\d.,]*(e[-+]?\d+)?[^\d_]*", re.IGNORECASE)
_NUMBER_AT_END = re.compile(r'(^|[\s,;|"])([-+−]?[\d.]\S*|(?i:true|false)"?)[\s,;|]*$')
_COMMA_DECIMAL = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")

__all__ = ["VectorSize", "detect", "first_line_has_names"]


def detect(file: TextFile, vector: VectorSize | None, reading: Reading) -> TableLayout:
    """The file holds a matrix if `vector` is None. A label that is found is the first cell."""
    with advised_flags.only() if vector else nullcontext():
        return _detect(file, vector, reading)


def first_line_has_names(file: TextFile, layout: TableLayout) -> bool:
    """Whether what was taken for the first row is like `400,410,y`, and so cannot be read as one."""
    lines = [line for line in file.head() if line.number >= layout.first]
    return headers.has_word_over_numbers(_rows(lines, layout.separator))


def _rows(lines: list[Line], separator: str | None) -> list[Row]:
    return [Row(line, split(_sample(line), separator)) for line in lines]


def _detect(file: TextFile, vector: VectorSize | None, reading: Reading) -> TableLayout:
    if file.start.startswith(b"# Created by Octave"):  # Its structure is all in comments.
        raise InputError(f"{file.location} is in Octave's text format; save it with -v7")
    location, head = file.location, file.head()
    separator = file.separator or _separator(location, head, vector)
    rows = _rows(head, separator)
    start = _start(rows, separator)
    given = {
        own for own in (*reading.drop, *reading.apart, reading.index_column) if isinstance(own, str)
    }
    if given := {name for name in given if not name.isdecimal()}:
        # Rows of mostly words look like titles, but come after the line that has these names.
        start = next(
            (at + 1 for at, row in enumerate(rows[:start]) if given <= {*row.cells}), start
        )
    if start == len(rows):
        found = f": line {head[-1].number} is {quote(head[-1].text)}" if head else ""
        raise InputError(f"{location} starts with no row of numbers{found}; save plain numbers")
    if start and _is_spoiled_entry(rows, start, vector):
        start -= 1
    above, body = rows[:start], rows[start:]
    if not vector and reading.header is not False:
        comment = headers.in_comment(file, separator, above, body, given)
        above = [*above, comment] if comment else above
    booleans = frozenset() if vector else _boolean_columns(body, separator)
    # What follows is to take them for numbers that are neither whole nor have a decimal mark.
    body = [Row(line, [*map(_as_number, cells)]) for line, cells in body] if booleans else body
    remaining = vector and VectorSize(vector.lines - start, vector.length)
    if separator and len(body) > 1 and _has_blank_end(body[0], body[1], separator):
        numeric = bool(reading.header) and not above
    elif reading.header is None:
        named_above = above and len(above[-1].cells) >= max(2, len(body[0].cells) - 1)
        numeric = (
            bool(given and not named_above and given <= {*split(body[0].line.text, separator)})
            or headers.is_numeric_header(location, above, body, remaining)
            or (not vector and headers.is_partly_numbered(location, above, body))
            or (not vector and headers.is_axis(location, above, body))
        )
    else:
        named = above and 0 <= len(body[0].cells) - len(above[-1].cells) <= (len(body[0].cells) > 2)
        numeric = reading.header and not named
    if numeric:
        above, body = [*above, body[0]], body[1:]
    if not body:
        raise InputError(f"{location} has a header, but no row of numbers")
    width = len(split(body[0].line.text, separator))
    names = split(above[-1].line.text, separator) if above and reading.header is not False else []
    if separator and width < len(names) == separators_in(body[0].line.text, separator) + 1:
        width = len(names)  # What looked like trailing separators are empty cells under names.
    first = {0, *["0"] * ("0" not in names), *names[: len(names) >= width]}
    if reading.index_column is not None:
        labelled = reading.index_column is not False and len(names) == width - 1
    elif first & {*reading.drop, *reading.apart}:
        labelled = False
    elif 0 in booleans:
        labelled = len(names) == width and not names[0]
    elif len(names) == width > 1 and saved_index.is_index(names[0], lambda: _firsts(body)):
        labelled = True
    else:
        labelled = width > 1 and _is_labelled(location, names, body, width, vector)
    comma = has_decimal_comma(location, body, separator, labelled)
    unnamed = labelled or bool(first & {*reading.drop})
    header = [""] * (unnamed and len(names) == width - 1) + names
    own = tuple(header) if len(header) == width else ()
    for higher in (row.cells for row in above[:-1] if len(row.cells) == len(own)):
        # A line of units below the names must not hide that a column is an index.
        pairs = zip(higher, own, strict=True)
        own = tuple(a if a and saved_index.is_index(a, tuple) else b for a, b in pairs)
    return TableLayout(
        location,
        separator,
        width,
        # Lines that start like comments may be rows.
        above[-1].line.number + 1 if own else body[0].line.number,
        0 if labelled else None,
        comma,
        own,
        header_line=above[-1].line.number if own else None,
        worded=not any(is_number(row.cells[0]) for row in body),
        booleans=booleans,
        has_flags=advised_flags.has("--drop"),
    )


def _firsts(body: list[Row]) -> list[str]:
    return [row.cells[0] for row in body]


def _as_number(cell: str) -> str:
    return f"{BOOLEANS[cell.lower()]:.0e}" if cell.lower() in BOOLEANS else cell


def _boolean_columns(body: list[Row], separator: str | None) -> frozenset[int]:
    """Those with more of True and False than of numbers. Among numbers, one of them is a slip."""
    if not any(word in row.line.text.lower() for row in body for word in BOOLEANS):
        return frozenset()
    rows = [split(row.line.text, separator) for row in body]
    counts = Counter(j for row in rows for j, cell in enumerate(row) if cell.lower() in BOOLEANS)
    return frozenset(
        j
        for j, count in counts.items()
        if count > sum(is_number(row[j]) for row in rows[1:] if j < len(row))
    )


def _index_remedy() -> str:
    return advised_flags.either(
        "--index-column",
        "pass --index-column 0 or --no-index-column (index_column= in Python)",
        "head that column 'id' if it names the rows, or else move it behind another",
    )


def _has_blank_end(row: Row, other: Row, separator: str) -> bool:
    """Whether it is short only because its last cells are empty, and so is no header."""
    marks = row.line.text.count(separator) - other.line.text.count(separator)
    return len(row.cells) < len(other.cells) and not marks


def _sample(line: Line) -> str:
    if len(line.text) <= _SAMPLE:
        return line.text
    end = next((at for mark in ";\t|, " if (at := line.text.rfind(mark, 0, _SAMPLE)) > 0), _SAMPLE)
    return line.text[:end]


def _separator(location: Location, head: list[Line], vector: VectorSize | None) -> str | None:
    # Titles and headers say little about the data, so only lines that end like numbers count.
    data = [line for line in head if _NUMBER_AT_END.search(_sample(line))]
    data = data or head
    texts = [re.sub(r'"[^"]*"', "0", _sample(line)).strip() for line in data[len(data) // 2 :]]
    for mark in ";|\t":
        if 2 * sum(mark in text and ",\t" not in text for text in texts) > len(texts):
            return None if mark == "\t" and _mixes_tabs_and_spaces(data) else mark
    if not any("," in _sample(line) for line in data[len(data) > 1 :]):
        return None
    if vector and _is_comma_column(location, head, vector):
        return None

    def counts(separator: str | None) -> Counter[bool]:
        cells = (cell for text in texts for cell in split(text, separator) if cell)
        return Counter(is_number(cell) or cell.lower() in BOOLEANS for cell in cells)

    # Columns of words count against the comma, unless it also frees far more numbers.
    commas, spaces = counts(","), counts(None)
    return "," if commas[False] <= spaces[False] or commas[True] > 2 * spaces[True] else None


def _mixes_tabs_and_spaces(data: list[Line]) -> bool:
    """Whether the cells line up only if spaces separate them too."""
    texts = [_sample(line) for line in data]
    tabs, widths = {text.count("\t") for text in texts}, {len(text.split()) for text in texts}
    return len(tabs) > 1 and len(widths) == 1 and any(" " in text.strip() for text in texts)


def _is_comma_column(location: Location, head: list[Line], vector: VectorSize) -> bool:
    """Whether lines like `1,5` are a vector's entries with decimal commas, rather than pairs."""
    start = next((i for i, line in enumerate(head) if not is_word(line.text.strip())), len(head))
    texts = [line.text.strip() for line in head[start:]]
    if not texts or not all(map(_COMMA_DECIMAL.fullmatch, texts)):
        return False
    if len(texts) == 1 or (len(texts) == 2 and texts[0] == "0,1" and vector.length != 2):
        return vector.length == 1
    if start and len(split(head[start - 1].text, ",")) == 2:
        return False
    if all("," in text for text in texts) and counts_from(
        [t.partition(",")[0] for t in texts], 0, 1
    ):
        raise InputError(
            f"{quote(texts[0])} in line {head[start].number} of {location} may be an index and a "
            "value, or one number with a decimal comma; add the header index,value or use points"
        )
    return True


def _start(rows: list[Row], separator: str | None) -> int:
    """How many rows are titles and headers of words."""
    width = len(rows[-1].cells) if rows else 0
    if rows and separator and rows[-1].line.text.rstrip(" ").endswith(separator):
        marks = separators_in(rows[-1].line.text, separator)  # Its last cells may be empty.
        alike = (row for row in rows if separators_in(row.line.text, separator) == marks)
        width = max(len(row.cells) for row in alike)
    labelled = width > 1 and is_word(rows[-1].cells[0])
    named = False
    for at, (_, cells) in enumerate(rows):
        numbers, words = sum(map(is_number, cells)), sum(map(is_word, cells))
        if numbers:  # Only a title may have numbers in it, and it does not line up with the data.
            skip = is_word(cells[0]) and len(cells) != width and words >= numbers + labelled
        elif not any(cells):  # A gap between a title and a header.
            skip = any(all(map(is_word, row.cells)) for row in rows[at + 1 : at + 2])
        elif labelled and len(cells) == width == 2:
            skip = is_word(cells[1]) and not (named and re.search(r"\d[.,]\d", cells[1]))
        else:
            dated = len(cells) == 1 < width and bool(DATE.match(cells[0]))
            skip = dated or words > sum(bool(NO_NAME.fullmatch(cell)) for cell in cells)
        if not skip or (named and len(cells) < width):
            return at
        named = named or (separator is not None and len(cells) == width > 1 and not numbers)
    return len(rows)


def _is_spoiled_entry(rows: list[Row], start: int, vector: VectorSize | None) -> bool:
    """Whether the line above a single column is an entry like `about 1.5`, and no title."""
    text = rows[start - 1].line.text
    if len(rows[start].cells) > 1 or not re.search(r"\d", text):
        return False
    if vector and vector.length is not None:
        return vector.lines - start < vector.length
    return bool(re.search(r"\d[.,]\d", text)) or (start > 1 and len(text.split()) > 1)


def _is_name(cell: str) -> bool:
    """Also one that starts with digits, as 1007_s_at does."""
    plain = is_number(cell) or NO_NAME.fullmatch(cell) or _QUANTITY.fullmatch(cell)
    return (
        is_word(cell)
        or bool(DATE.match(cell))
        or (not plain and bool(re.search("[^\\W\\d]", cell)) and not re.search(r"\d[.,]\d", cell))
    )


def _names_an_index(location: Location, name: str, firsts: list[str]) -> bool:
    """Whether a first column of this name and with these cells is one."""
    lower, numbers = name.lower(), [cell for cell in firsts if is_number(cell)]
    if lower in ("", "#", "unnamed: 0"):
        return True
    if any(not to_float(cell).is_integer() for cell in numbers):  # Such as the gas NO.
        return False
    if lower.rstrip(".") in ("no", "nr"):
        if not numbers or layout_clues.rises(firsts):
            return True
    elif len(firsts) > 3 and {*firsts} == {"0", "1"} and lower not in ("id", "index"):
        return False
    elif INDEX_NAME.fullmatch(lower):
        return True
    elif IDENTIFIER.fullmatch(name):
        if len(set(firsts)) == len(firsts) or not numbers:
            return True
    elif not (SAMPLE_NAME.fullmatch(lower) and numbers):
        return False
    if len(numbers) < len(firsts) and any(map(_is_name, firsts)):
        return True
    repeats = len(set(firsts)) < len(firsts) and not IDENTIFIER.fullmatch(name)
    if repeats or not layout_clues.are_whole(firsts):
        return False
    raise InputError(
        f"the column {quote(name)} of {location} may name the rows or be data; {_index_remedy()}"
    )


def _is_labelled(
    location: Location, names: list[str], body: list[Row], width: int, vector: VectorSize | None
) -> bool:
    """Whether the first column holds names or an index."""
    firsts = _firsts(body)
    if (
        vector
        and width == 2 == len(names)
        and len(body) > 1
        and SAMPLE_NAME.fullmatch(names[0].lower())
    ):
        return True
    if len(names) == width and _names_an_index(location, names[0], firsts):
        return True
    if len(body) > 1 and names and all(map(_is_name, firsts)):
        return True
    if all(is_word(cell) or DATE.match(cell) for cell in firsts):
        if len(body) > 1 or not vector:
            return len(body) > 1 or bool(names)
        # Before a single row, a name with a digit in it may be a spoiled entry.
        return vector.length == width - 1 or not re.search(r"\d", firsts[0])
    if len(names) == width - 1 and counts_from(names, 0, 1):
        return True
    # R quotes the names of rows, numbers though they be, and gives their column no name.
    quoted = all(row.line.text.startswith('"') and row.line.text.count('"') == 2 for row in body)
    if quoted and (len(names) == width - 1 or all(map(INTEGER.fullmatch, firsts))):
        return True
    if not counts_from(firsts, 0, 1):
        if len(names) == width - 1 > 1 and len(set(filter(str.isdecimal, firsts))) == len(body) > 1:
            raise InputError(
                f"the line above line {body[0].line.number} of {location} has {len(names)} names for "
                f"{width} columns; complete the line, or {_index_remedy()}"
            )
        return False
    if vector:
        return width == 2 if len(body) > 1 else len(names) == width - 1 == vector.length
    whole = all(INTEGER.fullmatch(cell) for row in body for cell in row.cells)
    if len(body) < (3 if whole and not names else 2):
        return False
    raise InputError(
        f"the first column of {location} counts {firsts[0]}, {firsts[1]}, … from line "
        f"{body[0].line.number} on, and may be an index or data; {_index_remedy()}"
    )


def has_decimal_comma(
    location: Location, body: list[Row], separator: str | None, labelled: bool
) -> bool:
    cells = [(line, c) for line, cells in body for c in cells[labelled:] if is_number(c)]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if len(commas) <= sum("." in cell for _, cell in cells):
        return False
    # Semicolons separate cells where the comma is the decimal mark.
    if separator != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        line, cell = commas[0]
        raise InputError(
            f"the comma of {quote(cell)} in line {line.number} of {location} may mark decimals or "
            "thousands; save with decimal points and no thousands separators"
        )
    return True
