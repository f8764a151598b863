"""Line breaks inside quoted cells, as spreadsheets and pandas write them."""

import re
from collections.abc import Callable

#: A quote that is not closed within so many characters of the next lines is taken for a stray one.
_LONGEST_CELL = 1 << 17
#: Text in which every quote belongs to a whole quoted cell, and every line break is inside one.
_RECORD = re.compile(r'(?:(?<![^\s,;|])"(?:[^"]++|"")*+"(?![^\s,;|])|[^"\n]++)*+')


def join(lines: list[str], is_comment: Callable[[str], object]) -> int | None:
    """Move the rest of each record to its first line, and leave its other lines blank.

    If the lines end inside a quoted cell, returns the place of the line that starts that record.
    """
    odd = [at for at, line in enumerate(lines) if line.count('"') % 2]
    done = 0
    for start, last in zip(odd, [*odd[1:], len(lines)], strict=False):
        if start < done or is_comment(lines[start]):
            continue
        if sum(map(len, lines[start + 1 : last])) + last - start > _LONGEST_CELL:
            continue
        record = "\n".join(lines[start : last + 1])
        if last == len(lines):
            return start if _RECORD.fullmatch(f'{record}"') else None
        if _RECORD.fullmatch(record):
            lines[start : (done := last + 1)] = [record, *[""] * (last - start)]
    return None
