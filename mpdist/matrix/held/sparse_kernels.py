"""Arithmetic on sparse columns, each a row of a CSR matrix. Their means never fill them in."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist._jit import gathering_kernel, lean_kernel, summing_kernel
from mpdist.matrix.held.blocks import BlockGrams, ColumnBlocks, Penalty, Scratch, step

#: The values, their rows, and where each column starts among them.
Compressed: TypeAlias = tuple[Array, Array, Array]
_U = np.uint64


@gathering_kernel
def _dot(entries: Compressed, slot: int, v: Array) -> Any:
    (values, rows, starts), zero = entries, v.dtype.type(0)
    at, stop, s0, s1, s2, s3 = _U(starts[slot]), _U(starts[slot + 1]), zero, zero, zero, zero
    while at + _U(4) <= stop:
        s0 += np.conj(values[at]) * v[_U(rows[at])]
        s1 += np.conj(values[at + _U(1)]) * v[_U(rows[at + _U(1)])]
        s2 += np.conj(values[at + _U(2)]) * v[_U(rows[at + _U(2)])]
        s3 += np.conj(values[at + _U(3)]) * v[_U(rows[at + _U(3)])]
        at += _U(4)
    for last in range(at, stop):
        s0 += np.conj(values[last]) * v[_U(rows[last])]
    return (s0 + s1) + (s2 + s3)


@gathering_kernel
def _add(entries: Compressed, slot: int, amount: complex, out: Array) -> None:
    values, rows, starts = entries
    for at in range(_U(starts[slot]), _U(starts[slot + 1])):
        out[_U(rows[at])] += amount * values[at]


@summing_kernel
def packed(entries: Compressed, slots: Indices, weights: Vector) -> tuple[Compressed, Array]:
    """These columns end to end, and their values times the weights of their rows, if there are any."""
    values, rows, starts = entries
    edges = np.zeros(len(slots) + 1, starts.dtype)
    for j in range(len(slots)):
        edges[j + 1] = edges[j] + starts[slots[j] + 1] - starts[slots[j]]
    own, places = np.empty(edges[-1], values.dtype), np.empty(edges[-1], rows.dtype)
    for j in range(len(slots)):
        first, start = _U(edges[j]), _U(starts[slots[j]])
        for at in range(_U(edges[j + 1] - edges[j])):
            own[first + at], places[first + at] = values[start + at], rows[start + at]
    weighted = np.empty_like(own) if len(weights) else own
    for at in range(len(own) if len(weights) else 0):
        weighted[at] = own[at] * weights[_U(places[at])]
    return (own, places, edges), weighted


@summing_kernel
def _line(entries: Compressed, slot: int) -> tuple[Array, Array]:
    values, rows, starts = entries
    return values[starts[slot] : starts[slot + 1]], rows[starts[slot] : starts[slot + 1]]


@summing_kernel
def summarise(
    entries: Compressed, slots: Indices, length: int, centred: bool, means: Vector, norms: Vector
) -> None:
    for at in range(len(slots)):
        values, mean = _line(entries, slots[at])[0], 0.0
        if centred:
            # A full column is summed about an entry, so that a constant one leaves exactly 0.
            origin = values[0].real if len(values) == length else 0.0
            mean = origin + (values.real - origin).sum() / length
        square = (length - len(values)) * mean**2
        for value in values:
            square += (value.real - mean) ** 2 + value.imag**2
        means[at], norms[at] = mean, np.sqrt(square)


@summing_kernel
def adjoint(entries: Compressed, slots: Indices, means: Vector, y: Array, out: Array) -> None:
    total = y.sum()
    for at in range(len(slots)):
        out[at] = _dot(entries, slots[at], y) - means[at] * total


@summing_kernel
def times(entries: Compressed, slots: Indices, means: Vector, x: Array, out: Array) -> None:
    for at in range(len(slots)):
        _add(entries, slots[at], x[at], out)
    out -= (means * x).sum()


class Packed(NamedTuple):
    """The columns of a model. The means are the weighted ones, or zeros."""

    entries: Compressed
    #: The same, with each entry times the weight of its row; and the sum of all the rows' weights.
    weighted: Compressed
    mass: float
    means: Vector
    factors: Vector


@summing_kernel
def grams(columns: Packed, weights: Vector, blocks: ColumnBlocks, out: Array) -> None:
    entries, weighted, mass, means, factors = columns
    line = np.zeros(len(weights), out.dtype)
    for block in range(len(blocks.starts) - 1):
        first, stop = blocks.starts[block], blocks.starts[block + 1]
        width, own = stop - first, out[blocks.squares[block] :]
        for j in range(first, stop):
            values, rows = _line(entries, j)
            if width > 1:
                _add(entries, j, 1.0, line)
                for i in range(first, stop):
                    entry = _dot(weighted, i, line) - means[i] * means[j] * mass
                    own[(i - first) * width + j - first] = entry * factors[i] * factors[j]
                line[rows] = 0
            square, absent = 0.0, mass
            for at in range(len(values)):
                weight = weights[_U(rows[at])]
                square += weight * ((values[at].real - means[j]) ** 2 + values[at].imag ** 2)
                absent -= weight
            square += max(absent, 0.0) * means[j] ** 2
            own[(j - first) * (width + 1)] = square * factors[j] ** 2


@lean_kernel
def sweep(
    columns: Packed,
    blocks: ColumnBlocks,
    gram: BlockGrams,
    order: Indices,
    penalty: Penalty,
    own: Scratch,
    image: Array,
) -> float:
    """A step on each block. The means add up to one offset of the image, which is added last."""
    entries, weighted, mass, means, factors = columns
    largest, offset = 0.0, image.dtype.type(0)
    for block in order:
        first, stop = blocks.starts[block], blocks.starts[block + 1]
        for j in range(first, stop):
            product = _dot(weighted, j, image) + offset * means[j] * mass
            own.local[j - first] = own.slopes[j] - factors[j] * product
        largest = max(largest, step(blocks, block, gram, penalty, own))
        for j in range(first, stop):
            amount = own.change[j - first] * factors[j]
            if amount != 0:
                _add(entries, j, amount, image)
                offset -= amount * means[j]
    for i in range(len(image)):
        image[i] += offset
    return largest
