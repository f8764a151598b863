"""Finding all the bad columns of a table in text, once one bad entry has been met."""

import math
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from mpdist.errors import InputError
from mpdist.sources.formats.parsing.cells import TableLayout
from mpdist.sources.formats.parsing.lines import Line, TextFile

#: So much of a file is searched, so that the error comes within seconds.
_SEARCHED_BYTES = 128 << 20

#: For the place of each bad column: the number of a line, and its cell there.
_Found = dict[int, tuple[int, str]]


def refusal(file: TextFile, layout: TableLayout, failed: list[Line]) -> InputError:
    """Names the first bad entry of each column. `failed` are lines that could not be parsed."""
    found: _Found = {}
    remark = ""
    with closing(file.batches()) as batches:
        for batch in batches:
            if batch.extent.start > _SEARCHED_BYTES:
                remark = f" (not all lines from {batch.extent.number} on were checked)"
                break
            _search(layout, layout.body(batch), found)
    _search(layout, failed, found)
    return layout.refusal(found, remark)


def _search(layout: TableLayout, lines: list[Line], found: _Found) -> None:
    """Add the columns that are not in `found` yet."""
    rest = replace(layout, apart=layout.apart | found.keys())
    if not (lines and rest.kept):
        return
    with suppress(ValueError):
        if np.isfinite(rest.parse_plain(lines)).all():
            return
    for line in lines:
        with suppress(InputError):  # The cells of a ragged line belong to no column.
            cells = layout.cells(line)
            for place in rest.kept:
                value = 0.0 if place in found else layout.value(place, cells[place])
                if value is None or not math.isfinite(value):
                    found[place] = line.number, cells[place]
