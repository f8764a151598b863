"""The results of jobs, and their sum in a fixed order."""

from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from mpdist._arrays import Array
from mpdist.sources.windows import Window, as_slice

T = TypeVar("T")

#: The most results that one task, or the driver, sums. More are summed in a tree.
FAN_IN = 8


class Patch(NamedTuple):
    """Values that belong at `window` of a larger array, which is zero elsewhere."""

    window: Window
    values: Array


#: The window of a patch whose rows are appended to those of the others, wherever they belong.
LISTED = Window(range(-1, 0), range(-1, 0))

#: A patch, or None, of each array that a job adds to. Products and lines add to one array that comes
#: from the rows, and to one that comes from the columns.
JobResult: TypeAlias = tuple[Patch | None, ...]


def groups(items: Sequence[T]) -> list[Sequence[T]]:
    """One level of the tree."""
    return [items[start : start + FAN_IN] for start in range(0, len(items), FAN_IN)]


def add(results: Sequence[JobResult]) -> JobResult:
    """The sum, in the order given."""
    return tuple(map(_add, zip_longest(*results))) or (None, None)


def _add(maybe: Sequence[Patch | None]) -> Patch | None:
    parts = [patch for patch in maybe if patch is not None]
    if len(parts) <= 1:
        return parts[0] if parts else None
    if parts[0].window == LISTED:
        return Patch(LISTED, np.concatenate([patch.values for patch in parts]))
    rows, columns = (
        range(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*(patch.window for patch in parts), strict=True)
    )
    if all(
        a.window.columns == b.window.columns and a.window.rows.stop == b.window.rows.start
        for a, b in pairwise(parts)
    ):
        return Patch(Window(rows, columns), np.concatenate([patch.values for patch in parts]))
    total = np.zeros((len(rows), len(columns)), parts[0].values.dtype)
    for window, values in parts:
        total[as_slice(window.rows, rows.start), as_slice(window.columns, columns.start)] += values
    return Patch(Window(rows, columns), total)
