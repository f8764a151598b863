"""How a process's memory budget is spent."""

from mpdist.errors import InputError

#: Python, NumPy, numba and Dask themselves, and the blocks in flight.
_OVERHEAD = 400_000_000


def parse_memory(memory: object) -> int:
    from dask.utils import parse_bytes

    try:
        if isinstance(memory, bool) or (isinstance(memory, str) and not memory[:1].isdigit()):
            raise ValueError
        size = parse_bytes(memory if isinstance(memory, str) else int(memory))  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        size = 0
    if size <= 0:
        raise InputError(f"memory must be a number of bytes or a size like '2GB', not {memory!r}")
    return size


def default_memory() -> int:
    """Half of what this machine or container has."""
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT // 2


def cache_capacity(memory: int) -> int:
    """The bytes of matrix that a process may keep. Dask pauses a worker at 80% of its limit."""
    return max(memory // 3, int(0.7 * memory) - _OVERHEAD)
