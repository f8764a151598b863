"""Threads that run one kernel in step, meeting every microsecond or so.

The operating system takes far longer than that to wake a thread, so they wait by spinning. That is
ruinous where the cores are shared. A team that is kept waiting therefore breaks up, and its leader goes
on alone; and none is formed while one thread measures quicker. Kernels divide their sums into the same
parts whoever does them, so this changes no bit.
"""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mpdist._arrays import Indices
from mpdist._clock import compiling_seconds
from mpdist._jit import lean_kernel, operation
from mpdist.execution import threads
from mpdist.execution.routing import Router

#: The board has two cache lines for each member's count of meetings, after two for these flags.
_STRIDE, _LAST, _STALLS, _FAILED = 16, 0, 1, 2
#: So many looks at the board take some 0.1 ms. A longer wait is a stall, and a team bears a few.
_SPINS, _MOST_STALLS = 1 << 18, 3


class Seat(NamedTuple):
    board: Indices
    member: int
    #: That of the team.
    size: int


_ALONE = Seat(np.zeros(0, np.int64), 0, 1)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    board = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(board.data, [arguments[1]])


@operation
def _load(typing: Any, board: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(board, types.int64), build


@operation
def _store(typing: Any, board: Any, at: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)

    return types.void(board, types.int64, types.int64), build


@operation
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
        self._lock, self._router = threading.Lock(), Router(0.0)

    def run(self, work: Callable[[Seat, int], int], size: int, steps: int, cost: float) -> None:
        """Each member calls `work(seat, first)`, which returns the step that it came to."""
        if size == 1 or not self._lock.acquire(blocking=False):
            work(_ALONE, 0)
            return
        try:
            together, start = self._router.far(), time.perf_counter() - compiling_seconds()
            if (done := _together(work, size) if together else 0) < steps:
                work(_ALONE, done)
            self._router.record(
                together, (time.perf_counter() - compiling_seconds() - start) / cost
            )
        finally:
            self._lock.release()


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
