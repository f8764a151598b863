"""The step of coordinate descent on one block of columns, from their Gram matrix.

An atom is a column, or a group of columns that the penalty takes together. A block is a few atoms. Its
entries are read once for its slopes and once for its change, however many steps are taken within it.
"""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist._jit import inlined_kernel, kernel, lean_kernel

#: The most turns that each atom of a wide block gets in a step.
_TURNS = 8
#: Blocks are shuffled in runs of up to so many, which lie together in memory, if that leaves so many
#: runs.
_RUN, _FEWEST_RUNS = 8, 500


class Penalty(NamedTuple):
    """lam times the sum of the atoms' ℓ2 norms."""

    lam: float
    nonnegative: bool


class ColumnBlocks(NamedTuple):
    #: Where each block starts among the columns, and where its Gram matrix starts among them all.
    starts: Indices
    squares: Indices
    #: For each column, where its atom ends.
    stops: Indices

    @staticmethod
    def of(labels: Indices, together: int) -> "ColumnBlocks":
        """For columns in the order of their atoms. Single columns are taken so many `together`."""
        count = len(labels)
        edges = np.concatenate([[0], np.flatnonzero(np.diff(labels)) + 1, [count]])
        starts = np.append(edges[:-1:together], count) if len(edges) > count else edges
        squares = np.concatenate([[0], np.cumsum(np.diff(starts) ** 2)])
        return ColumnBlocks(starts, squares, np.repeat(edges[1:], np.diff(edges)))

    @staticmethod
    def whole(labels: Indices) -> "ColumnBlocks":
        """All in one."""
        edges = np.array([0, len(labels)])
        return ColumnBlocks(edges, edges**2, ColumnBlocks.of(labels, 1).stops)

    def order(self, seed: int | None) -> Indices:
        count = len(self.starts) - 1
        if seed is None:
            return np.arange(count)
        run = min(_RUN, 1 + count // _FEWEST_RUNS)
        firsts = run * np.random.default_rng(seed).permutation(-(-count // run))
        order = (firsts[:, None] + np.arange(run)).ravel()
        return order[order < count]

    @property
    def has_groups(self) -> bool:
        return bool((self.stops > np.arange(1, len(self.stops) + 1)).any())

    @property
    def widest(self) -> int:
        return int(np.diff(self.starts).max())


class BlockGrams(NamedTuple):
    #: The blocks' Gram matrices, end to end.
    entries: Array
    #: A diagonal matrix above each atom's own, whatever the scales of its columns.
    curvature: Vector
    #: For each column, its entries in the rows of weight −1.
    correction: Array
    #: The weight of ½x² for each column, or nothing.
    ridge: Vector

    @staticmethod
    def of(
        entries: Array, blocks: ColumnBlocks, correction: Array, ridge: Vector | None = None
    ) -> "BlockGrams":
        """It takes those rows out of the entries that it is given, and adds the ridge."""
        correction = np.ascontiguousarray(correction.T, float)
        ridge = np.zeros(0) if ridge is None else np.array(ridge, float)
        if correction.size or ridge.size:
            _amend(entries, blocks, correction, ridge)
        return BlockGrams(entries, _curvatures(entries, blocks), correction, ridge)

    def neighbours(self, blocks: ColumnBlocks) -> float:
        """The usual correlation of the first two single columns of a block."""
        wide = np.diff(blocks.starts) > 1
        first, overlaps = blocks.starts[:-1][wide], self.entries[blocks.squares[:-1][wide] + 1]
        sizes = np.sqrt(self.curvature[first] * self.curvature[first + 1])
        return float(np.median(np.abs(overlaps) / np.maximum(sizes, 1e-300))) if wide.any() else 0.0


class Scratch(NamedTuple):
    """What one thread has to itself in a sweep."""

    x: Array
    #: Minus the gradient at the model's start.
    slopes: Array
    #: For one block: minus its present gradient, an atom's move, and the change of its x.
    local: Array
    move: Array
    change: Array
    #: The image in the rows of weight −1.
    tail: Array

    @staticmethod
    def at(x: Array, slopes: Array, tail: Array, widest: int) -> "Scratch":
        local, move, change = np.zeros((3, widest + 16), x.dtype)
        return Scratch(x.copy(), slopes, local, move, change, tail.copy())


@kernel
def _amend(gram: Array, blocks: ColumnBlocks, correction: Array, ridge: Vector) -> None:
    for block in range(len(blocks.starts) - 1):
        first, width = blocks.starts[block], blocks.starts[block + 1] - blocks.starts[block]
        for i in range(width):
            if len(ridge):
                gram[blocks.squares[block] + i * (width + 1)] += ridge[first + i]
            for j in range(width):
                for r in range(correction.shape[1]):
                    at = blocks.squares[block] + i * width + j
                    gram[at] -= correction[first + i, r] * correction[first + j, r]


@kernel
def _curvatures(gram: Array, blocks: ColumnBlocks) -> Vector:
    out = np.zeros(len(blocks.stops))
    for block in range(len(blocks.starts) - 1):
        first, width = blocks.starts[block], blocks.starts[block + 1] - blocks.starts[block]
        own = gram[blocks.squares[block] :]
        for i in range(width):
            for j in range(width):
                other = own[j * width + j].real
                if blocks.stops[first + i] == blocks.stops[first + j] and other > 0:
                    ratio = np.sqrt(own[i * width + i].real / other)
                    out[first + i] += abs(own[i * width + j]) * ratio
    return out


@inlined_kernel
def step(
    blocks: ColumnBlocks, block: int, gram: BlockGrams, penalty: Penalty, at: Scratch
) -> float:
    """Improve the block's x. Returns by how much it was from stationary."""
    first, width = blocks.starts[block], blocks.starts[block + 1] - blocks.starts[block]
    own, violation, lam = blocks.squares[block], 0.0, penalty.lam
    (x, _, slopes, move, change, tail), curvature = at, gram.curvature
    for i in range(width):
        change[i] = 0
        if len(gram.ridge):
            slopes[i] -= gram.ridge[first + i] * x[first + i]
        for r in range(len(tail)):
            slopes[i] += gram.correction[first + i, r] * tail[r]
    for turn in range(min(width, 2 if width <= 4 else _TURNS)):
        start, largest = 0, 0.0
        while start < width:
            stop, square = blocks.stops[first + start] - first, 0.0
            for i in range(start, stop):
                pull = curvature[first + i] * x[first + i] + slopes[i]
                move[i] = pull = 0 if penalty.nonnegative and pull.real < 0 else pull
                square += pull.real**2 + pull.imag**2
            radius, size = 0.0, np.sqrt(square)
            if not lam:
                radius = 1.0
            elif size > lam and stop - start > 1:
                radius = _radius(curvature, move, first, start, stop, lam)
            elif size > lam and curvature[first + start] > 0:
                radius = (size - lam) / curvature[first + start]
            square = 0.0
            for i in range(start, stop):
                bend = curvature[first + i]
                target = move[i] * (radius / (bend * radius + lam))
                move[i] = target - x[first + i]
                square += (bend * move[i].real) ** 2 + (bend * move[i].imag) ** 2
                x[first + i] = target
            for i in range(start, stop if square else start):
                change[i] += move[i]
                row, amount = gram.entries[own + i * width :], move[i]
                for j in range(width):
                    slopes[j] -= np.conj(row[j]) * amount
            start, largest = stop, max(largest, square)
        violation = violation if turn else largest
        if largest <= 1e-4 * violation:
            break
    for i in range(width):
        for r in range(len(tail)):
            tail[r] += gram.correction[first + i, r] * change[i]
    return math.sqrt(violation)


@lean_kernel
def _radius(
    curvature: Vector, pulls: Array, first: int, start: int, stop: int, lam: float
) -> float:
    """The root t of the concave 1/‖pull/(curvature·t + lam)‖ = 1, by Newton's method."""
    radius = 0.0
    for _ in range(100):
        square = slope = 0.0
        for i in range(start, stop):
            bend = curvature[first + i]
            share = 1 / (bend * radius + lam)
            part = (abs(pulls[i]) * share) ** 2
            square, slope = square + part, slope + part * share * bend
        if square <= 1 + 1e-14 or not slope:
            break
        radius += square * (np.sqrt(square) - 1) / slope
    return radius
