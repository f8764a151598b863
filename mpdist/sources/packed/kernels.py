"""Products with packed columns. Vectors are `codes.padded`, and sums are in their type.

Each column has a table of what its four codes stand for, so centring and scaling it cost nothing.
Columns are taken four at a time. Where fewer are left, the last one repeats.
"""

from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._jit import inlined_kernel, lean_kernel
from mpdist.sources.dense import Four, frozen
from mpdist.sources.packed import codes
from mpdist.sources.packed.lanes import add, count, decode, load, store, table, times, total

#: The rows of four columns among the words, and their tables.
Quartet: TypeAlias = tuple[Four, Four]
_U = np.uint64
#: Four vectors are taken so many entries at a time, which stay in the second-level cache.
_STRIP = 8192


def adjoints(words: Array, slots: Indices, tables: Array, stack: Array) -> Array:
    """The product of each vector with each of these columns."""
    out, tiled = np.zeros((len(stack), len(slots))), (len(stack) + 1) // 4 * 4
    own = frozen(words), frozen(slots), frozen(tables)
    if tiled:
        _cross(*own, frozen(stack[:tiled]), out[:tiled])
    for vector, sums in zip(stack[tiled:], out[tiled:], strict=True):
        _adjoint(*own, frozen(vector), sums)
    return out


def combine(words: Array, slots: Indices, tables: Array, rows: range, out: Array) -> None:
    """Add the sum of these columns to some rows of a vector, which start and end with a word."""
    _combine(frozen(words), frozen(slots), frozen(tables), rows.start, rows.stop, out)


def product(words: Array, x: Array, y: Array, ax: Array) -> Array:
    """Add B·x to the stack `ax`, and return the stack Bᵀ·y."""
    tables = codes.values(codes.fills(words))
    for vector, image in zip(x, ax, strict=True):
        used = np.flatnonzero(vector)
        combine(words, used, tables[used] * vector[used, None], range(len(image)), image)
    return adjoints(words, np.arange(len(words)), tables, y)


@inlined_kernel
def zeros(like: Array) -> Four:
    zero = table((0.0, 0.0, 0.0, 0.0), like)
    return zero, zero, zero, zero


@inlined_kernel
def entries_at(words: Array, four: Quartet, i: Any) -> Four:
    (s0, s1, s2, s3), (t0, t1, t2, t3) = four
    first = decode(words, s0, i, t0), decode(words, s1, i, t1)
    return first[0], first[1], decode(words, s2, i, t2), decode(words, s3, i, t3)


@inlined_kernel
def plus(sums: Four, factor: Any, a: Four) -> Four:
    """sums + factor·a"""
    first = add(sums[0], times(factor, a[0])), add(sums[1], times(factor, a[1]))
    return first[0], first[1], add(sums[2], times(factor, a[2])), add(sums[3], times(factor, a[3]))


@inlined_kernel
def summed(a: Four) -> Any:
    return add(add(a[0], a[1]), add(a[2], a[3]))


@inlined_kernel
def totals(sums: Four) -> Four:
    return total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3])


@inlined_kernel
def _table(tables: Array, at: int, like: Array) -> Any:
    return table((tables[at, 0], tables[at, 1], tables[at, 2], tables[at, 3]), like)


@inlined_kernel
def _four(slots: Indices, tables: Array, at: int, like: Array) -> Quartet:
    last = len(slots) - 1
    p, q, r = min(at + 1, last), min(at + 2, last), min(at + 3, last)
    t0, t1 = _table(tables, at, like), _table(tables, p, like)
    own = _U(slots[at]), _U(slots[p]), _U(slots[q]), _U(slots[r])
    return own, (t0, t1, _table(tables, q, like), _table(tables, r, like))


@lean_kernel
def _adjoint(words: Array, slots: Indices, tables: Array, y: Array, out: Array) -> None:
    for at in range(0, len(slots), 4):
        four, sums = _four(slots, tables, at, y), zeros(y)
        for i in range(_U(0), _U(len(y)), count(y)):
            sums = plus(sums, load(y, i), entries_at(words, four, i))
        found = totals(sums)
        for w in range(min(4, len(slots) - at)):
            out[at + w] = found[w]


@lean_kernel
def _cross(words: Array, slots: Indices, tables: Array, stack: Array, out: Array) -> None:
    top, length = len(stack) - 1, stack.shape[1]
    for start in range(0, length, _STRIP):
        for k in range(0, top + 1, 4):
            v0, v1 = stack[k], stack[min(k + 1, top)]
            v2, v3 = stack[min(k + 2, top)], stack[min(k + 3, top)]
            for at in range(0, len(slots), 4):
                four = _four(slots, tables, at, v0)
                s0 = s1 = s2 = s3 = zeros(v0)
                for i in range(_U(start), _U(min(start + _STRIP, length)), count(v0)):
                    a = entries_at(words, four, i)
                    s0, s1 = plus(s0, load(v0, i), a), plus(s1, load(v1, i), a)
                    s2, s3 = plus(s2, load(v2, i), a), plus(s3, load(v3, i), a)
                sums = totals(s0), totals(s1), totals(s2), totals(s3)
                for u in range(min(4, top + 1 - k)):
                    for w in range(min(4, len(slots) - at)):
                        out[k + u, at + w] += sums[u][w]


@lean_kernel
def _combine(
    words: Array, slots: Indices, tables: Array, start: int, stop: int, out: Array
) -> None:
    whole = len(slots) - len(slots) % 4
    for at in range(0, whole, 4):
        four = _four(slots, tables, at, out)
        for i in range(_U(start), _U(stop), count(out)):
            store(out, i, add(load(out, i), summed(entries_at(words, four, i))))
    for at in range(whole, len(slots)):
        slot, own = _U(slots[at]), _table(tables, at, out)
        for i in range(_U(start), _U(stop), count(out)):
            store(out, i, add(load(out, i), decode(words, slot, i, own)))
