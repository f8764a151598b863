"""How numba kernels are compiled.

Kernels release the GIL and start no threads of their own: the thread pool or the Dask worker that
calls them decides how many run at once, so nothing is oversubscribed.
"""

import linecache
import zlib
from collections.abc import Callable
from types import FunctionType
from typing import Any, ClassVar, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler import Compiler
from numba.extending import intrinsic, is_jitted

from mpdist._clock import COMPILING

F = TypeVar("F", bound=Callable[..., Any])

#: The file of each `operation`, by its id.
_OPERATIONS: dict[int, str] = {}


class _Timer(event.Listener):  # type: ignore[misc]
    def on_start(self, event: object) -> None:
        COMPILING.change(running=1)

    def on_end(self, event: object) -> None:
        COMPILING.change(running=-1)


event.register("numba:compiler_lock", _Timer())


class _Compiler(Compiler):  # type: ignore[misc]
    """Keeps apart, by their rules of arithmetic, the routines behind powers and complex products.

    numba compiles each once for a process, under the rules of whichever function needs it first.
    Workers that had compiled in different orders would then round differently.
    """

    _routines: ClassVar[dict[frozenset[str], dict[Any, Any]]] = {}

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        rules = frozenset(self.state.flags.fastmath.flags)
        self.state.targetctx.cached_internal_func = self._routines.setdefault(rules, {})


def _version(function: Callable[..., Any]) -> str:
    """It changes with the function's file, and with those of the kernels that the file imports.

    numba's own cache looks at the one file alone, and fails on an entry that names a class that is gone.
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
    options.update(nogil=True, error_model="numpy", pipeline_class=_Compiler)
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package folder nor the home folder is writable.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile with IEEE arithmetic in the order written: equal bits on every platform."""
    return _compile(function, fastmath=False)  # Unsaid, it would be that of its first caller.


def summing_kernel(function: F) -> F:
    """Compile with sums reordered and fused, so that they vectorise. NaN and ∞ still propagate."""
    return _compile(function, fastmath={"reassoc", "contract"})


def lean_kernel(function: F) -> F:
    """A summing kernel that makes no array, and so need not count references to its views."""
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False)


def inlined_kernel(function: F) -> F:
    """A lean kernel that is copied into its callers, as passing its arrays costs more than its work."""
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False, forceinline=True)


def gathering_kernel(function: F) -> F:
    """An inlined kernel whose sums stay as written. Vectorised, its scattered loads would be slower."""
    return _compile(function, fastmath={"contract"}, _nrt=False, forceinline=True)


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
