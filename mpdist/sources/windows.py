"""Parts of a matrix.

A *line* is a row (axis 0) or a column (axis 1), a *span* is a range of indices along one axis, and a
*band* is a span of whole lines.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

Axis: TypeAlias = Literal[0, 1]
ROWS: Axis = 0
COLUMNS: Axis = 1


def as_slice(span: range, origin: int = 0) -> slice:
    """The slice that picks `span` out of an array that starts at `origin`."""
    return slice(span.start - origin, span.stop - origin)


def aligned_spans(span: range, size: int) -> Iterator[range]:
    """`span`, divided at every multiple of `size`."""
    for start in range(span.start - span.start % size, span.stop, size):
        yield range(max(start, span.start), min(start + size, span.stop))


class Window(NamedTuple):
    """A rectangle of a matrix."""

    rows: range
    columns: range

    @staticmethod
    def of(axis: Axis, lines: range, span: range) -> "Window":
        """The part `span` of these rows or columns."""
        return Window(lines, span) if axis == ROWS else Window(span, lines)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def slices(self) -> tuple[slice, slice]:
        return as_slice(self.rows), as_slice(self.columns)

    def blocks(self, shape: tuple[int, int]) -> Iterator["Window"]:
        """This window, divided along the matrix's grid of blocks of the given shape."""
        for rows in aligned_spans(self.rows, shape[0]):
            for columns in aligned_spans(self.columns, shape[1]):
                yield Window(rows, columns)


def panel_shape(shape: tuple[int, int], entries: int) -> tuple[int, int]:
    """The shape of blocks of about `entries` entries, in whole rows where those fit."""
    return max(1, entries // shape[1]), min(shape[1], entries)
