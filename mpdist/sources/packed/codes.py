"""The 2-bit codes, and the forms in which they are kept.

The codes are PLINK's: 0 stands for the count 2, 1 for a missing call, 2 for 1 and 3 for 0. A *stored
line* has four in each byte, from the low bits up. *Calls* are the counts as int8, with −1 for missing.

A *packed column* is a row of 64-bit words: its stored line, zeros up to a whole word, and then its
*fill*, the float64 that a missing call stands for. So an array of them can be picked from, sent and
cached like any other. The fill also gives kernels room to read past the last code.
"""

import numpy as np

from mpdist._arrays import Array, Indices, Vector, aligned
from mpdist._jit import kernel, lean_kernel
from mpdist.sources.dense import frozen
from mpdist.sources.packed.lanes import ones_in

WORD = np.dtype(np.uint64)
#: The call of each code, and the code of a missing one.
CALLS, MISSING = np.array([2, -1, 1, 0], np.int8), 1
_U = np.uint64
_LOW_BITS = _U(0x5555555555555555)
#: The codes of one word. Rows are moved up to so many at a time, which any 8 bytes hold.
_PER_WORD, _RUN = 32, 28


def line_bytes(length: int) -> int:
    return -(-length // 4)


def column_words(length: int) -> int:
    return -(-length // _PER_WORD) + 1


def padded(stack: Array, dtype: np.dtype[np.generic] | type = np.float64) -> Array:
    """Vectors as kernels take them: with zeros up to the end of a word of codes."""
    length = stack.shape[-1]
    out = aligned((*stack.shape[:-1], -(-length // _PER_WORD) * _PER_WORD), dtype)
    out[..., :length], out[..., length:] = stack, 0
    return out


def fills(words: Array) -> Vector:
    """A view."""
    return words[:, -1].view(np.float64)


def values(fill: Vector) -> Array:
    """What each code stands for, in columns with these fills."""
    out = np.tile(CALLS.astype(float), (len(fill), 1))
    out[:, MISSING] = fill
    return out


def means(counts: Array) -> Vector:
    """Of the calls that are not missing, or 0 if all are."""
    known = counts.sum(axis=1) - counts[:, MISSING]
    return np.asarray(counts @ np.maximum(CALLS, 0) / np.maximum(known, 1))


def columns(lines: Array, length: int, fill: Vector | None = None) -> Array:
    """Stored lines as packed columns. The fills are their means, unless they are given."""
    words = np.empty((len(lines), column_words(length)), WORD)
    words[:, -2] = 0
    words.view(np.uint8)[:, : lines.shape[1]] = lines
    if length % _PER_WORD:
        words[:, -2] &= _U((1 << 2 * (length % _PER_WORD)) - 1)
    fills(words)[:] = means(counts(words, length)) if fill is None else fill
    return words


def counts(words: Array, length: int, slots: Indices | None = None) -> Array:
    """How often each code comes in each of these columns, or in all."""
    slots = np.arange(len(words)) if slots is None else slots
    _count(frozen(words), slots, length, out := np.empty((len(slots), 4), np.int64))
    return out


@lean_kernel
def _count(words: Array, slots: Indices, length: int, out: Array) -> None:
    for at in range(len(slots)):
        line, low, every, both = words[slots[at]], 0, 0, 0
        for i in range(_U(len(line) - 1)):
            low += ones_in(line[i] & _LOW_BITS)
            every += ones_in(line[i])
            both += ones_in(line[i] & (line[i] >> _U(1)) & _LOW_BITS)
        out[at, 0], out[at, 1] = length - every + both, low - both
        out[at, 2], out[at, 3] = every - low - both, both


def decoded(lines: Array, places: range | Indices, tables: Array) -> Array:
    """These entries of stored lines or packed columns, by one table of the codes or one for each."""
    data = frozen(frozen(lines).view(np.uint8))
    out, tables = np.empty((len(data), len(places)), tables.dtype), frozen(np.atleast_2d(tables))
    if isinstance(places, range):
        _decode_span(data, places.start, tables, out)
    else:
        _decode_places(data, frozen(places), tables, out)
    return out


@lean_kernel
def _decode_span(data: Array, start: int, tables: Array, out: Array) -> None:
    count = out.shape[1]
    first = min(-start % 4, count)
    stop = count - (count - first) % 4
    for at in range(len(data)):
        line, own, table = data[at], out[at], tables[at % len(tables)]
        whole, into = line[(start + first) // 4 :], own[first:]
        t0, t1, t2, t3 = table[0], table[1], table[2], table[3]
        for i in range((stop - first) // 4):
            byte = whole[i]
            for k in range(4):
                low, high = byte & (1 << 2 * k), byte & (2 << 2 * k)
                into[4 * i + k] = (t3 if low else t2) if high else (t1 if low else t0)
        for edge in range(first + count - stop):
            i = start + (edge if edge < first else stop + edge - first)
            own[i - start] = table[line[i >> 2] >> 2 * (i & 3) & 3]


@lean_kernel
def _decode_places(data: Array, places: Indices, tables: Array, out: Array) -> None:
    for at in range(len(data)):
        line, table = data[at], tables[at % len(tables)]
        for k in range(len(places)):
            out[at, k] = table[line[places[k] >> 2] >> 2 * (places[k] & 3) & 3]


def encoded(calls: Array) -> Array:
    """Lines of calls as stored lines."""
    _encode(frozen(calls), out := np.zeros((len(calls), line_bytes(calls.shape[1])), np.uint8))
    return out


@lean_kernel
def _code(call: int) -> int:
    return MISSING if call < 0 else 0 if call == 2 else 3 - call


@lean_kernel
def _encode(calls: Array, out: Array) -> None:
    whole = calls.shape[1] // 4
    for at in range(len(calls)):
        line, own = calls[at], out[at]
        for i in range(whole):
            low = _code(line[4 * i]) | _code(line[4 * i + 1]) << 2
            own[i] = low | _code(line[4 * i + 2]) << 4 | _code(line[4 * i + 3]) << 6
        for i in range(4 * whole, len(line)):
            own[whole] |= _code(line[i]) << 2 * (i & 3)


def runs(rows: Indices) -> Array:
    """For `picked`: the first of each run of neighbours, and its length."""
    breaks = np.append(True, np.diff(rows) != 1)
    since = np.arange(len(rows)) - np.maximum.accumulate(np.arange(len(rows)) * breaks)
    starts = np.flatnonzero(since % _RUN == 0)
    return np.column_stack([rows[starts], np.diff(starts, append=len(rows))]).astype(WORD)


def picked(words: Array, moves: Array) -> Array:
    """Some rows of packed columns, given by their `runs`. The fills stay."""
    out = np.empty((len(words), column_words(int(moves[:, 1].sum()))), WORD)
    _pick(frozen(words), frozen(moves), out)
    return out


@kernel
def _pick(words: Array, moves: Array, out: Array) -> None:
    for at in range(len(words)):
        line, own, word, used, done = words[at], out[at], _U(0), _U(0), _U(0)
        for k in range(len(moves)):
            first, shift, bits = (
                moves[k, 0] >> _U(5),
                moves[k, 0] << _U(1) & _U(63),
                moves[k, 1] * _U(2),
            )
            run = line[first] >> shift | line[first + _U(1)] << _U(1) << _U(63) - shift
            run &= (_U(1) << bits) - _U(1)
            word, used = word | run << used, used + bits
            own[done] = word
            if used >= _U(64):
                used, done = used - _U(64), done + _U(1)
                word = run >> bits - used
        own[done] = word
        own[-1] = line[-1]
