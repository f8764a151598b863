"""Columns of words, as their distinct cells and a number for each row."""

import string
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._jit import kernel

#: Cells of these letters alone need no trimming or unquoting, and start no comment.
_BARE = (string.ascii_letters + string.digits + "._-+@").encode()


class Coded(NamedTuple):
    #: In the order of their coming.
    distinct: list[str]
    codes: Indices

    @staticmethod
    def of(cells: list[str]) -> "Coded":
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        return Coded(list(numbers), np.fromiter(map(numbers.get, cells), np.int64, len(cells)))

    def first_row(self, cell: str) -> int:
        return int((self.codes == self.distinct.index(cell)).argmax())


def bare_columns(
    data: bytearray, separator: str, width: int, places: list[int]
) -> list[Coded] | None:
    """These columns, if the data are whole lines of so many bare words or numbers."""
    end = "\r\n" if data.endswith(b"\r\n") else "\n"
    marks, line = data.translate(None, _BARE), (separator * (width - 1) + end).encode()
    if marks != line * (count := len(marks) // len(line)) or not data.endswith(b"\n"):
        return None
    letters = np.frombuffer(data, np.uint8)
    spans = _spans(letters, np.isin(np.arange(256), list(_BARE)), count * width)
    gaps = np.tile([*[len(separator)] * (width - 1), len(end)], count)
    if len(spans) != len(gaps) or not np.array_equal(
        spans[:, 1] + gaps, np.append(spans[1:, 0], len(data))
    ):
        return None
    text, found = data.decode(), []
    for own in (np.ascontiguousarray(spans[place::width]) for place in places):
        codes, firsts = _numbered(letters, own)
        found.append(
            Coded(
                [text[start:stop] for start, stop in zip(*own[firsts].T.tolist(), strict=True)],
                codes,
            )
        )
    return found


@kernel
def _spans(letters: Array, is_bare: Array, most: int) -> Array:
    """Where each run of bare letters starts and stops, up to one more than so many."""
    edges, count, inside = np.empty(2 * most + 3, np.int64), 0, False
    for at in range(len(letters)):
        edges[count] = at
        count = min(count + (is_bare[letters[at]] != inside), 2 * most + 2)
        inside = is_bare[letters[at]]
    return edges[: count - count % 2].reshape(-1, 2)


@kernel
def _numbered(letters: Array, spans: Array) -> tuple[Indices, Indices]:
    """The number of each cell, and the first cell with each number. The hash is FNV-1a."""
    size = 1 << int(np.log2(len(spans)) + 2)
    table, count = np.full(size, -1, np.int32), 0
    codes, firsts = np.empty(len(spans), np.int64), np.empty(len(spans), np.int64)
    for row in range(len(spans)):
        start, stop, mixed = spans[row, 0], spans[row, 1], np.uint64(0xCBF29CE484222325)
        for at in range(start, stop):
            mixed = (mixed ^ np.uint64(letters[at])) * np.uint64(0x100000001B3)
        slot = np.int64((mixed ^ mixed >> np.uint64(32)) & np.uint64(size - 1))
        while table[slot] >= 0 and not _same(letters, spans, row, firsts[table[slot]]):
            slot = (slot + 1) & (size - 1)
        if table[slot] < 0:
            table[slot], firsts[count], count = count, row, count + 1
        codes[row] = table[slot]
    return codes, firsts[:count]


@kernel
def _same(letters: Array, spans: Array, row: int, other: int) -> bool:
    length, equal = spans[row, 1] - spans[row, 0], 0
    if length != spans[other, 1] - spans[other, 0]:
        return False
    for at in range(length):
        equal += letters[spans[row, 0] + at] == letters[spans[other, 0] + at]
    return bool(equal == length)
