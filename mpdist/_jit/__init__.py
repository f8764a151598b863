"""How numba kernels are compiled.

Kernels release the GIL and start no threads of their own: the thread pool or the Dask worker that
calls them decides how many run at once, so nothing is oversubscribed.
"""

import linecache
import zlib
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, is_jitted

from mpdist._jit import internals

F = TypeVar("F", bound=Callable[..., Any])

#: The file of each `operation`, by its id.
_OPERATIONS: dict[int, str] = {}

internals.time_compiling()


def _version(function: Callable[..., Any]) -> str:
    """It changes with the function's file, and with those of the kernels that the file imports.

    As part of the kernel's name, it keeps the cache from serving a caller whose callee has changed.
    """
    names = function.__globals__.values()
    imported = sorted(
        k.py_func.__qualname__
        for k in names
        if is_jitted(k) and k.__module__ != function.__module__
    )
    files = {_OPERATIONS[id(own)] for own in names if id(own) in _OPERATIONS}
    lines = map(linecache.getlines, [function.__code__.co_filename, *sorted(files)])
    text = "".join([*map("".join, lines), *imported])
    return f"{zlib.crc32(text.encode()):08x}"


def _compile(function: F, **options: object) -> F:
    function.__qualname__ += f"_{_version(function)}"
    options.update(nogil=True, error_model="numpy", **internals.separate_routines())
    compiled = numba.njit(**options)(function)
    internals.cache_on_disk(compiled, options)
    return cast(F, compiled)


def _compile_lean(function: F, **options: object) -> F:
    return _compile(function, **options, **internals.no_reference_counts())


def kernel(function: F) -> F:
    """Compile with IEEE arithmetic in the order written: equal bits on every platform."""
    return _compile(function, fastmath=False)  # Unsaid, it would be that of its first caller.


def summing_kernel(function: F) -> F:
    """Compile with sums reordered and fused, so that they vectorise. NaN and ∞ still propagate."""
    return _compile(function, fastmath={"reassoc", "contract"})


def lean_kernel(function: F) -> F:
    """A summing kernel that makes no array, and so need not count references to its views."""
    return _compile_lean(function, fastmath={"reassoc", "contract"})


def inlined_kernel(function: F) -> F:
    """A lean kernel that is copied into its callers, as passing its arrays costs more than its work."""
    return _compile_lean(function, fastmath={"reassoc", "contract"}, forceinline=True)


def gathering_kernel(function: F) -> F:
    """An inlined kernel whose sums stay as written. Vectorised, its scattered loads would be slower."""
    return _compile_lean(function, fastmath={"contract"}, forceinline=True)


def comparing_kernel(function: F) -> F:
    """Compile so that minima and maxima vectorise. A NaN may be missed, and must be found otherwise."""
    return _compile(function, fastmath={"nnan", "nsz"})


def operation(describe: Callable[..., Any]) -> Any:
    """A step in LLVM's own code. `describe` takes the types, and gives the signature and a builder."""
    made = intrinsic(describe)
    _OPERATIONS[id(made)] = describe.__code__.co_filename
    return made


def with_parts(template: F, *parts: Any) -> F:
    """A lean kernel once more, calling these kernels in place of those of the same names."""
    own = cast(Any, template).py_func
    names = own.__globals__ | {part.__name__: part for part in parts}
    return cast(F, lean_kernel(FunctionType(own.__code__, names, own.__name__)))
