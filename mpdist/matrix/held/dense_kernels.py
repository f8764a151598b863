"""Arithmetic on dense columns, each a row of `entries`, less their means and times their factors.

Columns are taken four at a time, so that each load of a vector serves four entries. Where fewer are
left, the last one repeats. Sums are in the type of the vector.
"""

from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist._jit import lean_kernel, summing_kernel
from mpdist.execution.team import Seat, meet
from mpdist.matrix.held.blocks import BlockGrams, ColumnBlocks, Penalty, Scratch, step
from mpdist.sources.dense import Four, plus
from mpdist.sources.moments import sums_about

#: The entries, and each column's row of them, its mean and its factor.
Picked: TypeAlias = tuple[Array, Indices, Array, Vector]
#: The rows and the means of four columns.
Quartet: TypeAlias = tuple[Four, Four]
#: An unsigned index is not checked for counting from the end.
_U = np.uint64


@summing_kernel
def summarise(entries: Array, slots: Indices, centred: bool, means: Vector, norms: Vector) -> None:
    for at in range(len(slots)):
        line = entries[slots[at]]
        origin = np.float64(line[0].real) if centred else 0.0
        total, squares = sums_about(line, origin)
        shift = total / len(line) if centred else 0.0
        means[at], norms[at] = origin + shift, np.sqrt(abs(squares - shift * total))


@lean_kernel
def _four(slots: Indices, means: Array, at: int, stop: int) -> Quartet:
    p, q, r = min(at + 1, stop - 1), min(at + 2, stop - 1), min(at + 3, stop - 1)
    own = _U(slots[at]), _U(slots[p]), _U(slots[q]), _U(slots[r])
    return own, (means[at], means[p], means[q], means[r])


@lean_kernel
def _centred(entries: Array, four: Quartet, i: Any) -> Four:
    (s0, s1, s2, s3), (m0, m1, m2, m3) = four
    return entries[s0, i] - m0, entries[s1, i] - m1, entries[s2, i] - m2, entries[s3, i] - m3


@lean_kernel
def _dots(entries: Array, four: Quartet, start: int, stop: int, v: Array, weights: Array) -> Four:
    """The conjugates of their products with weights·v on these rows. No weights stand for ones."""
    zero = v.dtype.type(0)
    sums = zero, zero, zero, zero
    if len(weights):
        for i in range(_U(start), _U(stop)):
            sums = plus(sums, np.conj(v[i]) * weights[i], _centred(entries, four, i))
    else:
        for i in range(_U(start), _U(stop)):
            sums = plus(sums, np.conj(v[i]), _centred(entries, four, i))
    return sums


@lean_kernel
def _add(entries: Array, four: Quartet, start: int, stop: int, amounts: Four, out: Array) -> None:
    c0, c1, c2, c3 = amounts
    for i in range(_U(start), _U(stop)):
        a0, a1, a2, a3 = _centred(entries, four, i)
        out[i] += c0 * a0 + c1 * a1 + c2 * a2 + c3 * a3


@lean_kernel
def _add_and_dots(
    entries: Array,
    owed: tuple[Quartet, Four],
    four: Quartet,
    start: int,
    stop: int,
    v: Array,
    weights: Array,
) -> Four:
    """`_add` and then `_dots`, in one loop, so that the next columns load during the arithmetic."""
    (last, (c0, c1, c2, c3)), zero = owed, v.dtype.type(0)
    sums = zero, zero, zero, zero
    for i in range(_U(start), _U(stop)):
        a0, a1, a2, a3 = _centred(entries, last, i)
        v[i] = entry = v[i] + c0 * a0 + c1 * a1 + c2 * a2 + c3 * a3
        entry = np.conj(entry) * weights[i] if len(weights) else np.conj(entry)
        sums = plus(sums, entry, _centred(entries, four, i))
    return sums


@lean_kernel
def _amounts(values: Array, at: int, stop: int, like: Array) -> Four:
    kind = like.dtype.type
    return (
        kind(values[at]),
        kind(values[at + 1] if at + 1 < stop else 0),
        kind(values[at + 2] if at + 2 < stop else 0),
        kind(values[at + 3] if at + 3 < stop else 0),
    )


@lean_kernel
def adjoint(entries: Array, slots: Indices, means: Vector, y: Array, out: Array) -> None:
    for at in range(0, len(slots), 4):
        sums = _dots(entries, _four(slots, means, at, len(slots)), 0, len(y), y, means[:0])
        for i in range(min(4, len(slots) - at)):
            out[at + i] = np.conj(sums[i])


@lean_kernel
def adjoints(
    entries: Array, slots: Indices, means: Vector, stack: Array, span: tuple[int, int], out: Array
) -> None:
    """For real columns in the span, four vectors at a time."""
    top = len(stack) - 1
    for at in range(span[0], span[1], 4):
        four = _four(slots, means, at, span[1])
        for k in range(0, top + 1, 4):
            v0, v1 = stack[k], stack[min(k + 1, top)]
            v2, v3 = stack[min(k + 2, top)], stack[min(k + 3, top)]
            s0 = s1 = s2 = s3 = 0.0, 0.0, 0.0, 0.0
            for i in range(_U(len(v0))):
                a = _centred(entries, four, i)
                s0, s1 = plus(s0, v0[i], a), plus(s1, v1[i], a)
                s2, s3 = plus(s2, v2[i], a), plus(s3, v3[i], a)
            sums = s0, s1, s2, s3
            for u in range(min(4, top + 1 - k)):
                for w in range(min(4, span[1] - at)):
                    out[k + u, at + w] = sums[u][w]


@lean_kernel
def times(
    entries: Array, slots: Indices, means: Vector, x: Array, rows: tuple[int, int], out: Array
) -> None:
    for at in range(0, len(slots), 4):
        four = _four(slots, means, at, len(slots))
        _add(entries, four, rows[0], rows[1], _amounts(x, at, len(slots), out), out)


@lean_kernel
def _tile(
    entries: Array, left: Quartet, right: Quartet, weights: Array, zero: Any
) -> tuple[Four, Four, Four, Four]:
    s0 = s1 = s2 = s3 = zero, zero, zero, zero
    for i in range(_U(len(weights))):
        (a0, a1, a2, a3), b, w = _centred(entries, left, i), _centred(entries, right, i), weights[i]
        s0, s1 = plus(s0, np.conj(a0) * w, b), plus(s1, np.conj(a1) * w, b)
        s2, s3 = plus(s2, np.conj(a2) * w, b), plus(s3, np.conj(a3) * w, b)
    return s0, s1, s2, s3


@lean_kernel
def _triangle(
    entries: Array, four: Quartet, weights: Array, zero: Any
) -> tuple[Four, Four, Four, Four]:
    """`_tile` of four columns with themselves. Sums that are not returned are not made."""
    s0 = s1 = s2 = s3 = zero, zero, zero, zero
    for i in range(_U(len(weights))):
        a, w = _centred(entries, four, i), weights[i]
        s0, s1 = plus(s0, np.conj(a[0]) * w, a), plus(s1, np.conj(a[1]) * w, a)
        s2, s3 = plus(s2, np.conj(a[2]) * w, a), plus(s3, np.conj(a[3]) * w, a)
    return (s0[0], zero, zero, zero), (s1[0], s1[1], zero, zero), (s2[0], s2[1], s2[2], zero), s3


@lean_kernel
def grams(
    columns: Picked,
    weights: Array,
    blocks: ColumnBlocks,
    span: tuple[int, int],
    zero: Any,
    out: Array,
) -> None:
    """Of the blocks in the span, summed in the type of `zero`."""
    entries, slots, means, factors = columns
    for block in range(span[0], span[1]):
        first, stop = blocks.starts[block], blocks.starts[block + 1]
        width, own = stop - first, blocks.squares[block]
        for p in range(first, stop, 4):
            four = _four(slots, means, p, stop)
            for q in range(first, p + 1, 4):
                if q == p:
                    sums = _triangle(entries, four, weights, zero)
                else:
                    sums = _tile(entries, four, _four(slots, means, q, stop), weights, zero)
                for i in range(p, min(p + 4, stop)):
                    for j in range(q, min(q + 4, i + 1)):
                        entry = sums[i - p][j - q] * factors[i] * factors[j]
                        out[own + (i - first) * width + j - first] = entry
                        out[own + (j - first) * width + i - first] = np.conj(entry)


@lean_kernel
def sweep(
    columns: Picked,
    weights: Array,
    blocks: ColumnBlocks,
    gram: BlockGrams,
    order: Indices,
    penalty: Penalty,
    own: Scratch,
    image: Array,
    cuts: Indices,
    shared: Array,
    seat: Seat,
    turn: int,
) -> tuple[int, float]:
    """A step on each block of the order from this turn on. Returns the next turn, and the violation.

    The rows are cut into parts, and each member of the team has its own. They leave their parts of a
    block's products in `shared`, meet, and all take the same step on their own copies of x. Blocks
    alternate between two halves of `shared`, so one meeting for each is enough.
    """
    entries, slots, means, factors = columns
    parts, largest, going = len(cuts) - 1, 0.0, True
    # The last change is added to the image as the next products are taken.
    owed, owing = (_four(slots, means, 0, 1), _amounts(own.change, 0, 1, image)), False
    while going and turn < len(order):
        block = order[turn]
        first, stop = blocks.starts[block], blocks.starts[block + 1]
        for part in range(seat.member, parts, seat.size):
            for at in range(first, stop, 4):
                four = _four(slots, means, at, stop)
                if owing and at == first:
                    sums = _add_and_dots(
                        entries, owed, four, cuts[part], cuts[part + 1], image, weights
                    )
                else:
                    sums = _dots(entries, four, cuts[part], cuts[part + 1], image, weights)
                for i in range(4):
                    shared[turn % 2, part, at - first + i] = np.conj(sums[i])
        going, owing = seat.size == 1 or meet(seat, turn + 1), False
        for i in range(stop - first):
            own.local[i] = own.slopes[first + i]
            for part in range(parts):
                own.local[i] -= factors[first + i] * shared[turn % 2, part, i]
        largest = max(largest, step(blocks, block, gram, penalty, own))
        for i in range(stop - first):
            own.change[i] *= factors[first + i]
        for at in range(first, stop, 4):
            c0, c1, c2, c3 = amounts = _amounts(own.change, at - first, stop - first, image)
            if c0 != 0 or c1 != 0 or c2 != 0 or c3 != 0:
                for part in range(seat.member, parts if owing else 0, seat.size):
                    _add(entries, owed[0], cuts[part], cuts[part + 1], owed[1], image)
                owed, owing = (_four(slots, means, at, stop), amounts), True
        turn += 1
    for part in range(seat.member, parts if owing else 0, seat.size):
        _add(entries, owed[0], cuts[part], cuts[part + 1], owed[1], image)
    return turn, largest
