"""Dividing a matrix into one window for each thread."""

import math
from itertools import pairwise

from mpdist.sources.windows import Window, as_slice


def spans(size: int, grain: int, count: int) -> list[range]:
    """At most `count` near-equal spans that cover range(size) and start at multiples of `grain`."""
    units = math.ceil(size / grain)
    count = min(count, units)
    edges = [min(size, grain * (units * part // count)) for part in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]


def windows(shape: tuple[int, int], grain: tuple[int, int], count: int) -> list[Window]:
    """A grid of at most `count` windows.

    Of the grids whose largest window is nearly the smallest possible, this is the one that moves
    the fewest vector entries. With P windows that is O(√P·(m + n)), against O(P·n) for row slabs.
    """
    (m, n), units = shape, [math.ceil(size / side) for size, side in zip(shape, grain, strict=True)]
    grids = [(down, min(units[1], count // down)) for down in range(1, min(count, units[0]) + 1)]
    loads = [math.ceil(units[0] / down) * math.ceil(units[1] / across) for down, across in grids]
    bearable = 1.05 * min(loads)
    down, across = min(
        (grid for grid, load in zip(grids, loads, strict=True) if load <= bearable),
        key=lambda grid: grid[0] * n + grid[1] * m,
    )
    return [Window(r, c) for r in spans(m, grain[0], down) for c in spans(n, grain[1], across)]


def tiles(window: Window, grain: tuple[int, int], count: int) -> list[Window]:
    """`windows`, within a window."""
    return [
        Window(window.rows[as_slice(tile.rows)], window.columns[as_slice(tile.columns)])
        for tile in windows(window.shape, grain, count)
    ]
