"""Independent ±1 entries.

One hash gives an 8×8 tile of signs: bit 8c + r is set where row r, column c of the tile is −1. So
rows and columns are equally cheap. Products never form the entries: for each 8 inputs a table holds
all 256 signed sums, and a byte of the tile picks one, which turns 8 multiply-adds into a look-up.
"""

from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._jit import kernel
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.generators.seeded import SeededGenerator, mix
from mpdist.sources.moments import Moments
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window

_U = np.uint64
_BYTE = _U(0xFF)
_LOW_BITS = _U(0x0101010101010101)
#: Tables in use at once. Eight take 16 kB, half of a first-level cache.
_TABLES = 8
#: The eight entries for which each byte stands.
_SIGNS = (1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)).astype(np.int8)


class Rademacher(SeededGenerator):
    stream = 1

    def __init__(self, shape: tuple[int, int], seed: int, scale: float) -> None:
        super().__init__(shape, seed, scale)
        self.costs = Costs(shape, grain=(8, 8), line_penalties=(6.0, 6.0))

    def _tile_keys(self, axis: int, span: range) -> Array:
        return self.keys(axis, range(span.start // 8, -(-span.stop // 8)))

    def _apply(self, axis: Axis, window: Window, weights: Array) -> Array:
        """The combinations, with these weights, of all lines of the window."""
        inputs, outputs = window[axis], window[1 - axis]
        in_keys, out_keys = self._tile_keys(axis, inputs), self._tile_keys(1 - axis, outputs)
        out = np.zeros((len(weights), 8 * len(out_keys)))
        for vector, sums in zip(weights, out, strict=True):
            groups = _grouped(vector, inputs.start % 8)
            used = groups.any(axis=1)
            _sum_tiles(in_keys[used], groups[used], out_keys, axis == COLUMNS, sums)
        return self.scale * _trimmed(out, outputs)

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        return self._apply(COLUMNS, window, x), self._apply(ROWS, window, y)

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        """The sum of a column of signs tells all."""
        (m, n), size, count = window.shape, abs(self.scale), 1 + len(weights)
        products = self._apply(ROWS, window, stack := np.vstack([np.ones(m), weights, y]))
        rows = np.repeat(stack[:count].sum(axis=1, keepdims=True), n, axis=1)
        balance = products[:count] / (size or 1) / np.where(rows, rows, 1)
        balance = np.where(np.abs(balance) > 1 - 1e-13, np.sign(balance), balance)
        plain = np.repeat(balance[:1], count, axis=0)
        low, high = np.where(plain == 1, size, -size), np.where(plain == -1, -size, size)
        deviations = rows * size**2 * (1 - balance**2)
        return Moments(rows, size * balance, deviations, low, high), products[count:]

    @property
    def stored_form(self) -> tuple[np.dtype[Any], float]:
        return np.dtype(np.int8), self.scale

    def stored_columns(self, indices: Indices, span: range, cache: BlockCache) -> Array:
        return self._lines(COLUMNS, indices, span, _SIGNS)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        return self._lines(axis, indices, span, float(self.scale) * _SIGNS)

    def _lines(self, axis: Axis, indices: Indices, span: range, values: Array) -> Array:
        keys, out_keys = self.keys(axis, indices // 8), self._tile_keys(1 - axis, span)
        out = np.empty((len(indices), 8 * len(out_keys)), values.dtype)
        _write_lines(keys, (indices % 8).astype(_U), out_keys, axis == COLUMNS, values, out)
        return _trimmed(out, span)

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        keys, out_keys = self.keys(axis, indices // 8), self._tile_keys(1 - axis, span)
        out = np.zeros((len(weights), 8 * len(out_keys)))
        groups = np.stack([_grouped(self.scale * vector, 0) for vector in weights])
        _sum_lines(keys, (indices % 8).astype(_U), groups, out_keys, axis == COLUMNS, out)
        return _trimmed(out, span)


def _grouped(vector: Array, lead: int) -> Array:
    """The vector in rows of 8, after `lead` zeros."""
    padded = np.zeros(-(-(lead + len(vector)) // 8) * 8)
    padded[lead : lead + len(vector)] = vector
    return padded.reshape(-1, 8)


def _trimmed(tiles: Array, span: range) -> Array:
    return tiles[:, span.start % 8 :][:, : len(span)]


@kernel
def _transpose(word: np.uint64) -> np.uint64:
    """The transpose of an 8×8 matrix of bits, by swapping blocks of side 1, 2 and 4."""
    swap = (word ^ (word >> _U(7))) & _U(0x00AA00AA00AA00AA)
    word ^= swap ^ (swap << _U(7))
    swap = (word ^ (word >> _U(14))) & _U(0x0000CCCC0000CCCC)
    word ^= swap ^ (swap << _U(14))
    swap = (word ^ (word >> _U(28))) & _U(0x00000000F0F0F0F0)
    return word ^ swap ^ (swap << _U(28))


@kernel
def _fill_table(inputs: Array, table: Array) -> None:
    """table[byte] = Σ ±inputs[bit], with a minus where the bit is set."""
    table[0] = 0.0
    for bit in range(8):
        for low in range(1 << bit):
            table[low + (1 << bit)] = table[low] - inputs[bit]
            table[low] += inputs[bit]


@kernel
def _sum_tiles(keys: Array, groups: Array, out_keys: Array, of_columns: bool, out: Array) -> None:
    tables = np.empty((_TABLES, 256))
    for first in range(0, len(keys), _TABLES):
        strip = keys[first : first + _TABLES]
        for t in range(len(strip)):
            _fill_table(groups[first + t], tables[t])
        for o in range(len(out_keys)):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
            for t in range(len(strip)):
                word = mix(strip[t] + out_keys[o])
                if of_columns:
                    word = _transpose(word)
                s0 += tables[t, word & _BYTE]
                s1 += tables[t, (word >> _U(8)) & _BYTE]
                s2 += tables[t, (word >> _U(16)) & _BYTE]
                s3 += tables[t, (word >> _U(24)) & _BYTE]
                s4 += tables[t, (word >> _U(32)) & _BYTE]
                s5 += tables[t, (word >> _U(40)) & _BYTE]
                s6 += tables[t, (word >> _U(48)) & _BYTE]
                s7 += tables[t, word >> _U(56)]
            sums = (s0, s1, s2, s3, s4, s5, s6, s7)
            for e in range(8):
                out[_U(8 * o + e)] += sums[e]


@kernel
def _sum_lines(
    keys: Array, places: Array, groups: Array, out_keys: Array, of_columns: bool, out: Array
) -> None:
    # Eight lines from anywhere are packed into a tile of their own, and then summed by table.
    table = np.empty(256)
    words = np.empty(len(out_keys), np.uint64)
    for first in range(0, len(keys), 8):
        words[:] = 0
        for line in range(min(8, len(keys) - first)):
            key, place = keys[first + line], places[first + line]
            mask, unit = (_BYTE, _U(8)) if of_columns else (_LOW_BITS, _U(1))
            down, up = unit * place, unit * _U(line)
            for o in range(len(words)):
                words[o] |= ((mix(key + out_keys[o]) >> down) & mask) << up
        if of_columns:
            for o in range(len(words)):
                words[o] = _transpose(words[o])
        for k in range(len(out)):
            _fill_table(groups[k, first // 8], table)
            sums = out[k]
            for o in range(len(words)):
                word = words[o]
                for e in range(8):
                    sums[_U(8 * o + e)] += table[(word >> _U(8 * e)) & _BYTE]


@kernel
def _write_lines(
    keys: Array, places: Array, out_keys: Array, of_columns: bool, values: Array, out: Array
) -> None:
    for line in range(len(keys)):
        for o in range(len(out_keys)):
            word = mix(keys[line] + out_keys[o])
            if not of_columns:
                word = _transpose(word)
            byte = (word >> (_U(8) * places[line])) & _BYTE
            for e in range(8):
                out[line, _U(8 * o + e)] = values[byte, e]
