"""Working out the layout of a table from its first lines. What is in doubt is refused."""

import re
from collections import Counter
from typing import NamedTuple

from mpdist.errors import InputError
from mpdist.sources.formats.parsing.cells import MISSING, TableLayout, is_number, quote, split
from mpdist.sources.formats.parsing.lines import Line
from mpdist.storage.location import Location

#: Of a longer line, only this many characters are looked at.
_SAMPLE = 1 << 14

_MISSING = re.compile(f"{MISSING.pattern}|none|true|false", re.IGNORECASE)
#: A number with a slip in it: it starts like one, or has one stray letter before a fraction.
_SLIP = re.compile(r"\W*\d|\W*[^\W\d]\d*[.,]\d+(e[-+]?\d+)?$|[-+]?[OolI]\d+$")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b")
_INDEX_NAME = re.compile(r"|#|(\w+[ _])?id|index|idx|row(s|id|[ _.]?names?)?|n[or]\.?|unnamed: 0")
_INTEGER = re.compile(r"[-+]?\d+")
_COMMA_DECIMAL = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")


class VectorSize(NamedTuple):
    """What is known of a vector in advance."""

    #: The lines in the whole file, blank ones and comments aside.
    lines: int
    length: int | None


class _Row(NamedTuple):
    line: Line
    cells: list[str]


def detect(location: Location, head: list[Line], vector: VectorSize | None) -> TableLayout:
    """The layout of the file that starts with `head`, which holds a matrix if `vector` is None."""
    separator = _separator(location, head, vector)
    rows = [_Row(line, split(_sample(line), separator)) for line in head]
    start = _start(rows, separator)
    if start == len(rows):
        found = f": line {head[-1].number} is {quote(head[-1].text)}" if head else ""
        raise InputError(f"{location} starts with no row of numbers{found}; save plain numbers")
    if start and _is_spoiled_entry(rows, start, vector):
        start -= 1
    above, body = rows[:start], rows[start:]
    remaining = vector and VectorSize(vector.lines - start, vector.length)
    if _is_numeric_header(location, above, body, remaining):
        above, body = [*above, body[0]], body[1:]
    width = len(split(body[0].line.text, separator))
    names = split(above[-1].line.text, separator) if above else []
    labelled = width > 1 and _is_labelled(location, names, body, width, vector)
    if (
        separator
        and len(names) > width > 1
        and len(names) == len(body[0].line.text.split(separator))
    ):
        width = len(names)  # What looked like trailing separators are empty cells under names.
    comma = _has_decimal_comma(location, body, separator, labelled)
    header = [""] * (labelled and len(names) == width - 1) + names
    own = tuple(header) if len(header) == width else ()
    return TableLayout(location, separator, width, body[0].line.number, labelled, comma, own)


def _sample(line: Line) -> str:
    if len(line.text) <= _SAMPLE:
        return line.text
    end = next((at for mark in ";\t|, " if (at := line.text.rfind(mark, 0, _SAMPLE)) > 0), _SAMPLE)
    return line.text[:end]


def _is_word(cell: str) -> bool:
    """Whether this is surely a name, and not a damaged or missing number."""
    doubtful = is_number(cell) or _MISSING.fullmatch(cell) or _SLIP.match(cell)
    return not doubtful and any(letter.isalpha() or letter == "\ufffd" for letter in cell)


def _counts(cells: list[str], *starts: int) -> bool:
    """Whether the cells count up from one of `starts`."""
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in starts)


def _separator(location: Location, head: list[Line], vector: VectorSize | None) -> str | None:
    # Titles and headers say little about the data, so only lines that end like numbers count.
    data = [
        line for line in head if re.search(r"(^|[\s,;|\"])[-+−]?[\d.]\S*[\s,;|]*$", _sample(line))
    ]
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
        return Counter(is_number(cell) for text in texts for cell in split(text, separator) if cell)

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
    start = next((i for i, line in enumerate(head) if not _is_word(line.text.strip())), len(head))
    texts = [line.text.strip() for line in head[start:]]
    if not texts or not all(map(_COMMA_DECIMAL.fullmatch, texts)):
        return False
    if len(texts) == 1 or (len(texts) == 2 and texts[0] == "0,1" and vector.length != 2):
        return vector.length == 1
    if start and len(split(head[start - 1].text, ",")) == 2:
        return False
    if all("," in text for text in texts) and _counts([t.partition(",")[0] for t in texts], 0, 1):
        raise InputError(
            f"{quote(texts[0])} in line {head[start].number} of {location} may be an index and a "
            "value, or one number with a decimal comma; add the header index,value or use points"
        )
    return True


def _start(rows: list[_Row], separator: str | None) -> int:
    """How many rows are titles and headers of words."""
    width = len(rows[-1].cells) if rows else 0
    labelled = width > 1 and _is_word(rows[-1].cells[0])
    named = False
    for at, (_, cells) in enumerate(rows):
        numbers, words = sum(map(is_number, cells)), sum(map(_is_word, cells))
        if numbers:  # Only a title may have numbers in it, and it does not line up with the data.
            skip = _is_word(cells[0]) and len(cells) != width and words >= numbers + labelled
        elif not any(cells):  # A gap between a title and a header.
            skip = any(all(map(_is_word, row.cells)) for row in rows[at + 1 : at + 2])
        elif labelled and len(cells) == width == 2:
            skip = _is_word(cells[1])
        else:
            dated = len(cells) == 1 < width and bool(_DATE.match(cells[0]))
            skip = dated or words > sum(bool(_MISSING.fullmatch(cell)) for cell in cells)
        if not skip or (named and len(cells) < width):
            return at
        named = named or (separator is not None and len(cells) == width > 2 and not numbers)
    return len(rows)


def _is_spoiled_entry(rows: list[_Row], start: int, vector: VectorSize | None) -> bool:
    """Whether the line above a single column is an entry like `about 1.5`, and no title."""
    text = rows[start - 1].line.text
    if len(rows[start].cells) > 1 or not re.search(r"\d", text):
        return False
    if vector and vector.length is not None:
        return vector.lines - start < vector.length
    return bool(re.search(r"\d[.,]\d", text)) or (start > 1 and len(text.split()) > 1)


def _is_numeric_header(
    location: Location, above: list[_Row], body: list[_Row], vector: VectorSize | None
) -> bool:
    """Whether the first row with numbers holds the numbers of the columns, as pandas writes them."""
    (line, cells), rest = body[0], body[1:]
    if not rest:
        return False
    firsts = [row.cells[0] for row in rest]
    fractions = not any(
        _INTEGER.fullmatch(cell) for row in rest for cell in row.cells[1:] or row.cells
    )
    if len(cells) > 1 and _INDEX_NAME.fullmatch(cells[0].lower()):
        if _counts(firsts, 0) or all(map(_is_word, firsts)) or line.text.startswith('""'):
            return True
        whole = all(_INTEGER.fullmatch(cell) or _DATE.match(cell) for cell in firsts)
        return _counts(cells[1:], 0, 1) and (_counts(firsts, 1) or (whole and fractions))
    if above and len(above[-1].cells) == len(cells) > 1:
        return False
    if len(cells) + 1 == len(rest[0].cells):  # The index column has no name, as in a printed table.
        return _counts(cells, 0, 1) and (_counts(firsts, 0, 1) or all(map(_is_word, firsts)))
    if len(cells) > 1 and all(map(_is_word, [cells[0], *firsts])):  # The index has a name.
        cells, firsts = cells[1:], []
    fractions = fractions and not any(map(_INTEGER.fullmatch, firsts))
    from_zero = _counts(cells, 0)
    if vector and len(cells) > 1:
        return vector.lines == 2 and _counts(cells, 0, 1)
    if not from_zero and not (len(cells) > 2 and fractions and _counts(cells, 1)):
        return False
    if vector and vector.length is not None:
        return vector.lines == vector.length + 1
    if len(cells) == 1 and above:
        return False
    if len(cells) > 1 and fractions and (from_zero or '"' in line.text):
        return True
    raise InputError(
        f"line {line.number} of {location}, {quote(line.text)}, may be data or the numbers of the "
        f"columns; delete it if it is a header, or write its {cells[0]} as {cells[0]}.0 if it is data"
    )


def _is_labelled(
    location: Location, names: list[str], body: list[_Row], width: int, vector: VectorSize | None
) -> bool:
    """Whether the first column holds names or an index."""
    firsts = [row.cells[0] for row in body]
    if len(names) == width and _INDEX_NAME.fullmatch(names[0].lower()):
        return True
    if all(_is_word(cell) or _DATE.match(cell) for cell in firsts):
        if len(body) > 1 or not vector:
            return len(body) > 1 or bool(names)
        # Before a single row, a name with a digit in it may be a spoiled entry.
        return vector.length == width - 1 or not re.search(r"\d", firsts[0])
    if len(names) == width - 1 and _counts(names, 0, 1):
        return True
    # R quotes the names of rows, numbers though they be, and gives their column no name.
    quoted = all(row.line.text.startswith('"') and row.line.text.count('"') == 2 for row in body)
    if quoted and (len(names) == width - 1 or all(map(_INTEGER.fullmatch, firsts))):
        return True
    if not _counts(firsts, 0, 1):
        if len(names) == width - 1 > 1 and len(set(filter(str.isdecimal, firsts))) == len(body) > 1:
            raise InputError(
                f"the line above line {body[0].line.number} of {location} has {len(names)} names for "
                f"{width} columns; put index first if the first column is one, or delete the line"
            )
        return False
    if vector:
        return width == 2 if len(body) > 1 else len(names) == width - 1 == vector.length
    whole = all(_INTEGER.fullmatch(cell) for row in body for cell in row.cells)
    if len(body) < (3 if whole and not names else 2):
        return False
    raise InputError(
        f"the first column of {location} counts {firsts[0]}, {firsts[1]}, … from line "
        f"{body[0].line.number} on, and may be an index or data; name it index in a header or "
        f"delete it, or write its {firsts[0]} as {firsts[0]}.0 if it is data"
    )


def _has_decimal_comma(
    location: Location, body: list[_Row], separator: str | None, labelled: bool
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
