"""Signs that a table is not what it seems: numbers that are names, and rows that are not samples."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mpdist._arrays import Array
from mpdist.sources.formats.parsing.cells import is_number, to_float

_INTEGER = re.compile(r"[-+]?\d+")
_TOTAL = re.compile(
    r"((grand|sub|column)[ _-]?)?(totals?|sums?|summe|gesamt|means?|averages?|avg)\W*",
    re.IGNORECASE,
)
#: Years, wavelengths and masses start here. Small numbers in even steps are common in data too.
_LEAST_AXIS = 100
_YEARS = 1800, 2200


def are_whole(cells: Sequence[str]) -> bool:
    return all(map(_INTEGER.fullmatch, cells))


def _is_even(values: Array | list[float]) -> bool:
    steps = np.diff(values)
    return bool(steps[0] and np.allclose(steps, steps[0], rtol=0.02))


def heads_columns(first: Sequence[str], rest: Sequence[Sequence[str]], named: bool) -> float:
    """Whether a row of numbers names the columns of those below: 0 if not, 1 if surely, or else 0.5.

    The rows may be `named`, in cells that are not given.
    """
    rows = [[to_float(cell) for cell in row if is_number(cell)] for row in rest]
    rows = [row for row in rows if len(row) > 1]
    if len(set(first)) < max(2, len(first)) or not all(map(is_number, first)) or len(rows) < 2:
        return 0
    own, others = np.array([*map(to_float, first)]), np.concatenate(rows)
    if not np.isfinite(own).all() or not len(others := others[np.isfinite(others)]):
        return 0
    whole = are_whole(first) and np.mean(others % 1 != 0) > 0.9
    with np.errstate(over="ignore"):
        far = own.min() > others.max() + np.ptp(others) and own.min() >= _LEAST_AXIS / 10
    if are_years(first) and np.mean((others > _YEARS[0]) & (others < _YEARS[1])) < 0.5:
        return 1
    if len(own) == 2:
        return 0.5 * (whole and far)
    ordered = abs(np.sign(np.diff(own)).sum()) == len(own) - 1
    even = (are_whole(first) or len(own) > 4) and _is_even(own) and not any(map(_is_even, rows))
    if (even and own.min() >= _LEAST_AXIS) or (ordered and far):
        return 1
    if even and own[0] == own[1] - 1 == 1 and len(rows) > 2 and named:
        return 0.5
    return 0.5 * (whole and (far or (ordered and (len(own) > 3 or len(rows) > 3))))


def are_years(cells: Sequence[str]) -> bool:
    ordered = rises(cells) or rises(cells[::-1])
    return ordered and all(_YEARS[0] < int(cell) < _YEARS[1] for cell in cells)


def rises(cells: Sequence[str]) -> bool:
    return are_whole(cells) and all(int(a) < int(b) for a, b in pairwise(cells))


def is_total(name: str) -> bool:
    return _TOTAL.fullmatch(name) is not None


def sums_the_others(values: Array) -> bool:
    """Whether the last row does, to the digits that spreadsheets show."""
    if len(values) < 4 or values.size < 12 or not values[-1].any():
        return False
    with np.errstate(all="ignore"):
        if not np.isclose(values[:-1, 0].sum(), values[-1, 0], rtol=1e-3, atol=1e-9):
            return False
        return np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-3, atol=1e-9)


def lists_cells(rows: Sequence[Sequence[str]], count: int) -> bool:
    """Whether the first of `count` lines could be Matrix Market's sizes, and the next its entries."""
    if len(rows) < 2 or any(len(row) != 3 or not are_whole(row[:2]) for row in rows):
        return False
    m, n = map(int, rows[0][:2])
    inside = all(0 < int(i) <= m and 0 < int(j) <= n for i, j, _ in rows[1:])
    return inside and rows[0][2] == str(count - 1)
