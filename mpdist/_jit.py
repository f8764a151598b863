"""How numba kernels are compiled.

Kernels release the GIL and start no threads of their own: the thread pool or the Dask worker that
calls them decides how many run at once, so nothing is oversubscribed.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mpdist._clock import COMPILING

F = TypeVar("F", bound=Callable[..., Any])


class _Timer(event.Listener):  # type: ignore[misc]
    def on_start(self, event: object) -> None:
        COMPILING.change(running=1)

    def on_end(self, event: object) -> None:
        COMPILING.change(running=-1)


event.register("numba:compiler_lock", _Timer())


def _compile(function: F, **options: object) -> F:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package folder nor the home folder is writable.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile with IEEE arithmetic in the order written: equal bits on every platform."""
    return _compile(function)


def summing_kernel(function: F) -> F:
    """Compile with sums reordered and fused, so that they vectorise. NaN and ∞ still propagate."""
    return _compile(function, fastmath={"reassoc", "contract"})


def lean_kernel(function: F) -> F:
    """A summing kernel that makes no array, and so need not count references to its views."""
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False)


def comparing_kernel(function: F) -> F:
    """Compile so that minima and maxima vectorise. A NaN may be missed, and must be found otherwise."""
    return _compile(function, fastmath={"nnan", "nsz"})
