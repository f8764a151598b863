"""Arithmetic on sparse columns, each a row of a CSR matrix. Their means never fill them in."""

from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist._jit import lean_kernel, summing_kernel
from mpdist.matrix.held.blocks import BlockGrams, Blocks, Penalty, Scratch, step

#: The values, their rows, and where each column starts among them.
Compressed: TypeAlias = tuple[Array, Array, Array]
_U = np.uint64


@lean_kernel
def _dot(entries: Compressed, slot: int, v: Array, weights: Vector) -> Any:
    (values, rows, starts), total = entries, v.dtype.type(0)
    if len(weights):
        for at in range(_U(starts[slot]), _U(starts[slot + 1])):
            total += np.conj(values[at]) * v[_U(rows[at])] * weights[_U(rows[at])]
    else:
        for at in range(_U(starts[slot]), _U(starts[slot + 1])):
            total += np.conj(values[at]) * v[_U(rows[at])]
    return total


@lean_kernel
def _add(entries: Compressed, slot: int, amount: complex, out: Array) -> None:
    values, rows, starts = entries
    for at in range(_U(starts[slot]), _U(starts[slot + 1])):
        out[_U(rows[at])] += amount * values[at]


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
        if (
            centred
        ):  # A full column is summed about an entry, so that a constant one leaves exactly 0.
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
        out[at] = _dot(entries, slots[at], y, means[:0]) - means[at] * total


@summing_kernel
def times(entries: Compressed, slots: Indices, means: Vector, x: Array, out: Array) -> None:
    for at in range(len(slots)):
        _add(entries, slots[at], x[at], out)
    out -= (means * x).sum()


@summing_kernel
def grams(
    columns: tuple[Compressed, Indices, Vector, Vector], weights: Vector, blocks: Blocks, out: Array
) -> None:
    """The means are the weighted ones, or zeros."""
    entries, slots, means, factors = columns
    line, total = np.zeros(len(weights), out.dtype), weights.sum()
    for block in range(len(blocks.starts) - 1):
        first, stop = blocks.starts[block], blocks.starts[block + 1]
        width, own = stop - first, out[blocks.squares[block] :]
        for j in range(first, stop):
            values, rows = _line(entries, slots[j])
            if width > 1:
                _add(entries, slots[j], 1.0, line)
                for i in range(first, stop):
                    entry = _dot(entries, slots[i], line, weights) - means[i] * means[j] * total
                    own[(i - first) * width + j - first] = entry * factors[i] * factors[j]
                line[rows] = 0
            square, absent = 0.0, total
            for at in range(len(values)):
                weight = weights[_U(rows[at])]
                square += weight * ((values[at].real - means[j]) ** 2 + values[at].imag ** 2)
                absent -= weight
            square += max(absent, 0.0) * means[j] ** 2
            own[(j - first) * (width + 1)] = square * factors[j] ** 2


@lean_kernel
def sweep(
    columns: tuple[Compressed, Indices, Vector, Vector],
    weights: Vector,
    blocks: Blocks,
    gram: BlockGrams,
    order: Indices,
    penalty: Penalty,
    own: Scratch,
    image: Array,
) -> float:
    """A step on each block. The means add up to one offset of the image, which is added last."""
    (entries, slots, means, factors), largest = columns, 0.0
    total, offset = weights.sum() if len(weights) else float(len(image)), image.dtype.type(0)
    for block in order:
        first, stop = blocks.starts[block], blocks.starts[block + 1]
        for j in range(first, stop):
            product = _dot(entries, slots[j], image, weights) + offset * means[j] * total
            own.local[j - first] = own.slopes[j] - factors[j] * product
        largest = max(largest, step(blocks, block, gram, penalty, own))
        for j in range(first, stop):
            amount = own.change[j - first] * factors[j]
            if amount != 0:
                _add(entries, slots[j], amount, image)
                offset -= amount * means[j]
    for i in range(len(image)):
        image[i] += offset
    return largest
