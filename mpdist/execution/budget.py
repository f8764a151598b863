"""How a process's memory budget is spent."""

from collections.abc import Callable

from mpdist.errors import InputError

#: Python, NumPy, numba and Dask themselves, and the blocks in flight.
_OVERHEAD = 400_000_000
#: What the driver needs for each row and each column: some 40 vectors of float64.
_PER_LINE = 320
#: Below this a budget only sizes the caches, since Python itself takes more.
_FLOOR = 128_000_000


def parse_size(name: str, memory: object) -> int:
    from dask.utils import parse_bytes

    try:
        if isinstance(memory, bool) or (isinstance(memory, str) and not memory[:1].isdigit()):
            raise ValueError
        size = parse_bytes(memory if isinstance(memory, str) else int(memory))  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        size = 0
    if size <= 0:
        raise InputError(f"{name} must be a number of bytes or a size like '2GB', not {memory!r}")
    return size


def default_memory() -> int:
    """Half of what this machine or container has."""
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT // 2


def cache_capacity(memory: int) -> int:
    """The bytes of matrix that a process may keep. Dask pauses a worker at 80% of its limit."""
    return max(memory // 3, int(0.7 * memory) - _OVERHEAD)


def check_limits(shape: tuple[int, int], chunk_bytes: int, memory: Callable[[], int]) -> None:
    """Refuse a matrix whose vectors, or whose chunks, cannot be held."""
    lines = sum(shape)
    if max(_PER_LINE * lines, 4 * chunk_bytes) <= _FLOOR:
        return
    budget = max(memory(), _FLOOR)
    if _PER_LINE * lines > budget:
        raise InputError(
            f"the vectors of a {shape[0]}x{shape[1]} matrix need {_PER_LINE * lines / 1e9:.3g} GB, "
            f"but the budget of {budget / 1e9:.3g} GB allows m + n up to {budget // _PER_LINE}; "
            "raise memory"
        )
    if 4 * chunk_bytes > budget:
        raise InputError(
            f"the matrix is stored in chunks of {chunk_bytes / 1e9:.3g} GB, but the budget of "
            f"{budget / 1e9:.3g} GB allows a quarter of itself; raise memory"
        )
