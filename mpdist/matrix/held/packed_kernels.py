"""The sweep and the Gram matrices of `dense_kernels`, on packed columns.

Vectors are `codes.padded`. There are always weights, whose zeros cancel what lies past the last row.
"""

from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Array
from mpdist._jit import inlined_kernel, lean_kernel, with_parts
from mpdist.matrix.held import dense_kernels
from mpdist.matrix.held.dense_kernels import Quartet
from mpdist.sources.dense import Four
from mpdist.sources.packed.kernels import entries_at, plus, summed, totals, zeros
from mpdist.sources.packed.lanes import add, count, load, store, table, times

Tile: TypeAlias = tuple[Four, Four, Four, Four]
_U = np.uint64
_ONES = 1.0, 1.0, 1.0, 1.0


@inlined_kernel
def _table(words: Array, slot: int, mean: float, factor: float, like: Array) -> Any:
    fill = np.uint64(words[slot, words.shape[1] - 1]).view(np.float64)
    own = (2 - mean) * factor, (fill - mean) * factor, (1 - mean) * factor, -mean * factor
    return table(own, like)


@inlined_kernel
def _tabled(words: Array, four: Quartet, factors: Four, like: Array) -> Quartet:
    """With a table in place of each mean."""
    (s0, s1, s2, s3), (m0, m1, m2, m3), (f0, f1, f2, f3) = four[0], four[1], factors
    t0, t1 = _table(words, s0, m0, f0, like), _table(words, s1, m1, f1, like)
    return four[0], (t0, t1, _table(words, s2, m2, f2, like), _table(words, s3, m3, f3, like))


@lean_kernel
def _dots(words: Array, four: Quartet, start: int, stop: int, v: Array, weights: Array) -> Four:
    own, sums = _tabled(words, four, _ONES, v), zeros(v)
    for i in range(_U(start), _U(stop), count(v)):
        sums = plus(sums, times(load(v, i), load(weights, i)), entries_at(words, own, i))
    return totals(sums)


@lean_kernel
def _add(words: Array, four: Quartet, start: int, stop: int, amounts: Four, out: Array) -> None:
    own = _tabled(words, four, amounts, out)
    for i in range(_U(start), _U(stop), count(out)):
        store(out, i, add(load(out, i), summed(entries_at(words, own, i))))


@lean_kernel
def _add_and_dots(
    words: Array,
    owed: tuple[Quartet, Four],
    four: Quartet,
    start: int,
    stop: int,
    v: Array,
    weights: Array,
) -> Four:
    last, own, sums = _tabled(words, owed[0], owed[1], v), _tabled(words, four, _ONES, v), zeros(v)
    for i in range(_U(start), _U(stop), count(v)):
        entry = add(load(v, i), summed(entries_at(words, last, i)))
        store(v, i, entry)
        sums = plus(sums, times(entry, load(weights, i)), entries_at(words, own, i))
    return totals(sums)


@inlined_kernel
def _tile(words: Array, left: Quartet, right: Quartet, weights: Array, zero: Any) -> Tile:
    ours, theirs = _tabled(words, left, _ONES, weights), _tabled(words, right, _ONES, weights)
    s0 = s1 = s2 = s3 = zeros(weights)
    for i in range(_U(0), _U(len(weights)), count(weights)):
        a, b, w = entries_at(words, ours, i), entries_at(words, theirs, i), load(weights, i)
        s0, s1 = plus(s0, times(a[0], w), b), plus(s1, times(a[1], w), b)
        s2, s3 = plus(s2, times(a[2], w), b), plus(s3, times(a[3], w), b)
    return totals(s0), totals(s1), totals(s2), totals(s3)


@lean_kernel
def _triangle(words: Array, four: Quartet, weights: Array, zero: Any) -> Tile:
    """Sums that are not returned are not made."""
    s0, s1, s2, s3 = _tile(words, four, four, weights, zero)
    return (s0[0], zero, zero, zero), (s1[0], s1[1], zero, zero), (s2[0], s2[1], s2[2], zero), s3


grams = with_parts(dense_kernels.grams, _tile, _triangle)
sweep = with_parts(dense_kernels.sweep, _dots, _add, _add_and_dots)
