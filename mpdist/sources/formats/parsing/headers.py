"""Headers that are not a plain line of words: those with numbers in them, and those in a comment."""

import re
from typing import NamedTuple

from mpdist.errors import InputError
from mpdist.sources.formats import advised_flags
from mpdist.sources.formats.parsing import layout_clues
from mpdist.sources.formats.parsing.cells import BOOLEANS, MISSING, is_number, quote, split
from mpdist.sources.formats.parsing.lines import Line, TextFile
from mpdist.sources.formats.tables import SAMPLE_NAME
from mpdist.storage.location import Location

#: Cells with letters that are values all the same.
NO_NAME = re.compile(f"{MISSING.pattern}|none|true|false", re.IGNORECASE)
#: A number with a slip in it: it starts like one, or has one stray letter before a fraction.
_SLIP = re.compile(r"\W*\d|\W*[^\W\d]\d*[.,]\d+(e[-+]?\d+)?$|[-+]?[OolI]\d+$")
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b")
INDEX_NAME = re.compile(r"|#|(\w+[ _])?id|index|idx|row(s|id|[ _.]?names?)?|n[or]\.?|unnamed: 0")
INTEGER = re.compile(r"[-+]?\d+")
#: A comment with one of these words is a remark, and no list of names.
_PROSE = re.compile(
    r"an|and|are|at|by|for|from|in|is|my|no|not|of|on|our|the|these|this|to|was|were|with|columns?|"
    r"comments?|copyright|data|dataset|example|file|headers?|matrix|measurements|notes?|results|rows?|some|"
    r"table|todo|values|version|\w{2,}[^e\W]ed",
    re.IGNORECASE,
)


class VectorSize(NamedTuple):
    """What is known of a vector in advance."""

    #: The lines in the whole file, blank ones and comments aside.
    lines: int
    length: int | None


class Row(NamedTuple):
    line: Line
    cells: list[str]


def is_word(cell: str) -> bool:
    """Whether this is surely a name, and not a damaged or missing number."""
    doubtful = is_number(cell) or NO_NAME.fullmatch(cell) or _SLIP.match(cell)
    return not doubtful and any(letter.isalpha() or letter == "\ufffd" for letter in cell)


def counts_from(cells: list[str], *starts: int) -> bool:
    """Whether the cells count up from one of `starts`."""
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in starts)


def _remedy() -> str:
    return advised_flags.either(
        "--header",
        "pass --header or --no-header (header= in Python)",
        "give the columns a header of words",
    )


def _in_doubt(location: Location, line: Line, what: str, remedy: str) -> InputError:
    return InputError(
        f"line {line.number} of {location}, {quote(line.text)}, may be data or the {what} of the "
        f"columns; {remedy}"
    )


def is_numeric_header(
    location: Location, above: list[Row], body: list[Row], vector: VectorSize | None
) -> bool:
    """Whether the first row with numbers holds the numbers of the columns, as pandas writes them."""
    (line, cells), rest = body[0], body[1:]
    if not rest:
        return False
    firsts = [row.cells[0] for row in rest]
    fractions = not any(
        INTEGER.fullmatch(cell) for row in rest for cell in row.cells[1:] or row.cells
    )
    if len(cells) > 1 and INDEX_NAME.fullmatch(cells[0].lower()):
        if counts_from(firsts, 0) or all(map(is_word, firsts)) or line.text.startswith('""'):
            return True
        whole = all(INTEGER.fullmatch(cell) or DATE.match(cell) for cell in firsts)
        return counts_from(cells[1:], 0, 1) and (counts_from(firsts, 1) or (whole and fractions))
    if above and len(above[-1].cells) == len(cells) > 1:
        return False
    if len(cells) + 1 == len(rest[0].cells):  # The index column has no name, as in a printed table.
        return counts_from(cells, 0, 1) and (counts_from(firsts, 0, 1) or all(map(is_word, firsts)))
    if len(cells) > 1 and all(map(is_word, [cells[0], *firsts])):  # The index has a name.
        cells, firsts = cells[1:], []
    fractions = fractions and not any(map(INTEGER.fullmatch, firsts))
    from_zero = counts_from(cells, 0)
    if vector and len(cells) > 1:
        return vector.lines == 2 and counts_from(cells, 0, 1)
    if not from_zero and not (len(cells) > 2 and fractions and counts_from(cells, 1)):
        return False
    if vector and vector.length is not None:
        return vector.lines == vector.length + 1
    if len(cells) == 1 and above:
        return False
    if len(cells) > 1 and fractions and (from_zero or '"' in line.text):
        return True
    remedy = f"delete it, or write its {cells[0]} as {cells[0]}.0" if vector else _remedy()
    raise _in_doubt(location, line, "numbers", remedy)


def is_axis(location: Location, above: list[Row], body: list[Row]) -> bool:
    """Whether the first row with numbers holds years, wavelengths or such, one for each column."""
    (line, cells), rest = body[0], body[1:200]
    if above and len(above[-1].cells) >= max(2, len(cells) - 1):
        return False
    corner = not is_number(cells[0])
    # A header one name short stands above an index column.
    short = bool(rest) and len(cells) + 1 == len(rest[0].cells)
    named, name = corner or short, cells[0].lower()
    belief = layout_clues.heads_columns(cells[corner:], [row.cells[named:] for row in rest], named)
    heading = INDEX_NAME.fullmatch(name) or SAMPLE_NAME.fullmatch(name) or name == "name"
    if belief == 1 and (short or (corner and (heading or layout_clues.are_years(cells[1:])))):
        return True
    if not belief:
        return False
    raise _in_doubt(location, line, "names", _remedy())


def has_word_over_numbers(body: list[Row]) -> bool:
    """Whether the first row has a word in a column that otherwise holds numbers."""
    rest = [row.cells for row in body[1:200]]
    for j in (j for j, cell in enumerate(body[0].cells) if is_word(cell)):
        below = [cells[j] for cells in rest if j < len(cells)]
        if any(map(is_number, below)) and not any(map(is_word, below)):
            return True
    return False


def is_partly_numbered(location: Location, above: list[Row], body: list[Row]) -> bool:
    """Whether the first row with numbers is like `0,1,2,y`, as pandas writes an array and a response."""
    (line, cells), rest = body[0], [row.cells for row in body[1:200]]
    places = [j for j, cell in enumerate(cells) if is_number(cell)]
    numbers, words = [cells[j] for j in places], [cell for cell in cells if is_word(cell)]
    if not (rest and words and numbers) or len(numbers) + len(words) < len(cells) - (not cells[0]):
        return False
    if above and len(above[-1].cells) >= max(2, len(cells) - 1):
        return False
    below = [row[j] for row in rest for j in places if j < len(row)]
    fractions = 2 * sum(is_number(cell) and not INTEGER.fullmatch(cell) for cell in below) > len(
        below
    )
    counting = counts_from(numbers, 0, 1) and len(numbers) >= 2 + int(numbers[0])
    if has_word_over_numbers(body):
        # Some of the numbered columns may have been left out.
        numbered = layout_clues.rises(numbers) and 0 <= int(numbers[0]) <= int(
            numbers[-1]
        ) < 4 * len(cells)
        return counting or (numbered and fractions)
    if not counting or words == cells[:1]:  # A first word alone may be the name of a row.
        return False
    if fractions:
        return True
    raise _in_doubt(location, line, "numbers", _remedy())


def in_comment(
    file: TextFile, separator: str | None, above: list[Row], body: list[Row], given: set[str]
) -> Row | None:
    """The header in a comment right above the data, as `numpy.savetxt` writes `# a,b,c`.

    It has a name for each column. Unless it has the names that the user has `given`, it must not
    read like a remark, and the line below it must not be a header itself.
    """
    first = body[0]
    line = file.comment_above(first.line.number) if first.line.number > 1 else None
    if line is None or not (mark := re.match(r"\s*[#%]+ *", line.text)):
        return None
    width, text = len(split(first.line.text, separator)), line.text[mark.end() :]
    if above and (above[-1].line.number > line.number or len(above[-1].cells) >= max(2, width - 1)):
        return None
    # savetxt takes the header as it is given, whatever separates the numbers.
    own = next((own for own in (separator, ",", "\t") if own and own in text), None)
    if len(names := split(text, own)) != width:
        return None
    if not (given and given <= {*names}) and (_is_remark(names, own) or _surely_heads(body)):
        return None
    quoted = ['"{}"'.format(name.replace('"', "")) for name in names]
    return Row(Line(line.number, (separator or " ").join(quoted)), names)


def _is_remark(names: list[str], separator: str | None) -> bool:
    numbers = [name for name in names if is_number(name)]
    if numbers and not (len(numbers) > 1 and counts_from(numbers, 0) and len(numbers) < len(names)):
        return True
    if len(set(names)) < len(names) or any(name.lower() in BOOLEANS for name in names):
        return True
    if not all(is_number(name) or re.search(r"[^\W\d]", name) for name in names):
        return True
    if any(re.search(r"=|:( |$)|[!?,;]$", name) for name in names):
        return True
    if separator:  # Names may then have spaces, as in `time (s)`.
        phrases = [name.split() for name in names if " " in name]
        prose = [own for own in phrases if len(own) > 4 or any(map(_PROSE.fullmatch, own))]
        return 2 * len(prose) >= len(names)
    sentence = names[0].istitle() and all(own.isalpha() and own.islower() for own in names[1:])
    if names[-1].endswith(".") or (sentence and min(map(len, names)) > 1 < len(names)):
        return True
    return 4 * sum(bool(_PROSE.fullmatch(name)) for name in names) >= len(names)


def _surely_heads(body: list[Row]) -> bool:
    """Whether the first row holds the numbers of the columns, or years or wavelengths."""
    first, rest = body[0].cells, [row.cells for row in body[1:200]]
    whole = any(INTEGER.fullmatch(cell) for row in rest for cell in row)
    numbered = len(first) > 1 and bool(rest) and counts_from(first, 0) and not whole
    return numbered or layout_clues.heads_columns(first, rest, False) == 1
