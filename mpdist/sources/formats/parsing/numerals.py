"""A quick check of text for a parser that would take the start of a spoiled number for the number."""

from functools import cache

import numpy as np

from mpdist._arrays import Array
from mpdist._jit import kernel

_DIGIT, _MINUS, _PLUS, _POINT, _EXPONENT, _SPACE, _RETURN, _BREAK, _OTHER = range(9)
_KINDS = np.full(256, _OTHER, np.uint8)
for _kind, _letters in enumerate([b"0123456789", b"-", b"+", b".", b"eE", b" \t", b"\r", b"\n"]):
    _KINDS[list(_letters)] = _kind


@cache
def _automaton(integers: int, numbers: int) -> Array:
    """For lines of so many cells of each kind. State 0 is a failure, and state 1 the start of a line."""
    moves: list[dict[int, int]] = [{}]

    def add(*own: dict[int, int]) -> None:
        moves.extend(own)

    cells = [False] * integers + [True] * numbers
    for at, real in enumerate(cells):
        here = len(moves)
        after = here + (8 if real else 2)
        ends = {_SPACE: after} | ({_RETURN: after + 1, _BREAK: 1} if at + 1 == len(cells) else {})
        if not real:
            add({_SPACE: here, _DIGIT: here + 1}, {_DIGIT: here + 1} | ends)
            continue
        sign, whole, bare, fraction, mark, signed, power = range(here + 1, after)
        add(
            {_SPACE: here, _MINUS: sign, _DIGIT: whole, _POINT: bare},
            {_DIGIT: whole, _POINT: bare},
            {_DIGIT: whole, _POINT: fraction, _EXPONENT: mark} | ends,
            {_DIGIT: fraction},
            {_DIGIT: fraction, _EXPONENT: mark} | ends,
            {_DIGIT: power, _MINUS: signed, _PLUS: signed},
            {_DIGIT: power},
            {_DIGIT: power} | ends,
        )
    add({_SPACE: len(moves), _RETURN: len(moves) + 1, _BREAK: 1}, {_BREAK: 1})
    table = np.zeros((len(moves), _OTHER + 1), np.uint8)
    for state, own in enumerate(moves):
        table[state, list(own)] = list(own.values())
    return np.ascontiguousarray(table[:, _KINDS])


def are_plain(data: bytes | bytearray, integers: int, numbers: int) -> bool:
    """Whether these whole lines all have so many unsigned integers, and then so many plain numbers."""
    # Four runs of lines are followed at once, since each step waits for the one before.
    cuts = [0, *(data.rfind(b"\n", 0, k * len(data) // 4) + 1 for k in (1, 2, 3)), len(data)]
    return _accepts(_automaton(integers, numbers), np.frombuffer(data, np.uint8), np.array(cuts))


@kernel
def _accepts(table: Array, data: Array, cuts: Array) -> bool:
    p, q, r, s = data[: cuts[1]], data[cuts[1] : cuts[2]], data[cuts[2] : cuts[3]], data[cuts[3] :]
    common, a = min(len(p), len(q), len(r), len(s)), np.uint8(1)
    b = c = d = a
    for at in range(np.uint64(common)):
        a, b, c, d = table[a, p[at]], table[b, q[at]], table[c, r[at]], table[d, s[at]]
    for k, state in enumerate((a, b, c, d)):
        for letter in data[cuts[k] + common : cuts[k + 1]]:
            state = table[state, letter]
        if state != 1:
            return False
    return True
