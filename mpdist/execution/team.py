"""Threads that run one kernel in step, meeting every microsecond or so.

The operating system takes far longer than that to wake a thread, so they wait by spinning. That is
ruinous where the cores are shared. A team that is kept waiting therefore breaks up, and its leader goes
on alone. Kernels divide their sums into the same parts whoever does them, so this changes no bit.
"""

import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpdist._arrays import Indices
from mpdist._jit import lean_kernel
from mpdist.execution import threads

#: The board has two cache lines for each member's count of meetings, after two for these flags.
_STRIDE, _LAST, _STALLS, _FAILED = 16, 0, 1, 2
#: So many looks at the board take some 0.1 ms. A longer wait is a stall, and a team bears a few.
_SPINS, _MOST_STALLS = 1 << 18, 4
#: After breaking up, a team stays apart for twice as many calls as the time before, up to this many.
_LONGEST_APART = 256


class Seat(NamedTuple):
    board: Indices
    member: int
    #: That of the team.
    size: int


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    board = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(board.data, [arguments[1]])


@intrinsic  # type: ignore[untyped-decorator]
def _load(typing: Any, board: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(board, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def _store(typing: Any, board: Any, at: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)

    return types.void(board, types.int64, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def _give_way(typing: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

    return types.void(), build


@lean_kernel
def meet(seat: Seat, meeting: int) -> bool:
    """Wait for all, at meetings that count up from 1. Returns whether there is to be another."""
    board, member, size = seat
    if member == 0 and _load(board, _STALLS) >= _MOST_STALLS:
        _store(board, _LAST, meeting)
    _store(board, _STRIDE * (member + 1), meeting)
    spins = 0
    for other in range(size):
        while _load(board, _STRIDE * (other + 1)) < meeting:
            spins += 1
            if spins > _SPINS:
                if _load(board, _FAILED):
                    return False
                _give_way()
    if spins > _SPINS:
        _store(board, _STALLS, _load(board, _STALLS) + 1)
    return bool(_load(board, _LAST) != meeting)


class _Team:
    """A process has one. The members of two could fill the pool, and wait for the rest for ever."""

    def __init__(self) -> None:
        self._lock, self._apart, self._last_apart = threading.Lock(), 0, 1

    def run(self, work: Callable[[Seat, int], int], size: int, steps: int) -> None:
        """Each member calls `work(seat, first)`, which returns the step it came to."""
        done, self._apart = 0, max(0, self._apart - 1)
        if size > 1 and not self._apart and self._lock.acquire(blocking=False):
            try:
                done = _together(work, size)
            finally:
                self._lock.release()
            longer = min(2 * self._last_apart, _LONGEST_APART)
            self._apart, self._last_apart = (longer, longer) if done < steps else (0, 1)
        if done < steps:
            work(Seat(np.zeros(0, np.int64), 0, 1), done)


def _together(work: Callable[[Seat, int], int], size: int) -> int:
    board = np.zeros(_STRIDE * (size + 1), np.int64)

    def as_member(member: int) -> int:
        try:
            return work(Seat(board, member, size), 0)
        except BaseException:
            board[_FAILED] = 1
            raise

    try:
        others = [threads.start(as_member, member) for member in range(1, size)]
        done = as_member(0)
        for other in others:
            other.result()
    except BaseException:
        board[_FAILED] = 1
        raise
    return done


run = _Team().run
