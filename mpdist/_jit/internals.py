"""What we use of numba beyond its interfaces for users and for extensions.

Each use has a guard. Where a later numba differs, kernels still compute the same values up to rounding,
and the docstrings say what is lost. The logger `mpdist` has the cause, at the level DEBUG.
"""

import inspect
import logging
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache as once
from pathlib import Path
from typing import Any, ClassVar

import llvmlite
import numba
import numpy as np

from mpdist._clock import COMPILING
from mpdist._jit import cache

#: The settings of numba that change the code that it makes for one processor.
_SETTINGS = "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE"


@contextmanager
def _optional(what: str) -> Iterator[None]:
    """There is no telling what another numba, or a faulty disk, may raise."""
    try:
        yield
    except Exception as error:
        logging.getLogger("mpdist").debug("going on without %s: %r", what, error)


def time_compiling() -> None:
    """Run the stopwatch `COMPILING` while numba works. Without it, `max_seconds` counts that time."""
    with _optional("timing the compiler"):
        from numba.core.event import Listener, register

        class Timer(Listener):  # type: ignore[misc]
            def on_start(self, *_: object) -> None:
                COMPILING.change(running=1)

            def on_end(self, *_: object) -> None:
                COMPILING.change(running=-1)

        register("numba:compiler_lock", Timer())


@once
def separate_routines() -> dict[str, object]:
    """The option that keeps apart, by rules of arithmetic, the routines for powers and complex products.

    numba compiles each once for a process, under the rules of whichever function needs it first.
    Without this option, workers that had compiled in different orders may round differently.
    """
    with _optional("a compiler of our own"):
        from numba.core.compiler import Compiler

        class Separating(Compiler):  # type: ignore[misc]
            routines: ClassVar[dict[frozenset[str], dict[Any, Any]]] = {}

            def __init__(self, *arguments: Any, **named: Any) -> None:
                super().__init__(*arguments, **named)
                with _optional("separate routines"):
                    rules = frozenset(self.state.flags.fastmath.flags)
                    self.state.targetctx.cached_internal_func = self.routines.setdefault(rules, {})

        if "pipeline_class" in inspect.signature(numba.jit).parameters:
            return {"pipeline_class": Separating}
    return {}


@once
def no_reference_counts() -> dict[str, object]:
    """The option for a kernel that makes no array. Without it, taking a view of an array is slower."""
    with _optional("the option _nrt"):
        from numba.core.registry import cpu_target

        if hasattr(cpu_target.options, "_nrt"):
            return {"_nrt": False}
    return {}


@once
def _processor() -> tuple[str, str, str] | None:
    """The platform, the model and the features that numba compiles for."""
    with _optional("knowing the processor"):
        from numba.core.registry import cpu_target

        platform, model, features = map(str, cpu_target.target_context.codegen().magic_tuple())
        return platform, model, features
    return None


def has_instructions(name: str) -> bool:
    """Whether kernels may use a set of instructions, such as "avx2". It is False if that is unknown."""
    return (processor := _processor()) is not None and f"+{name}" in processor[2].split(",")


def cache_on_disk(kernel: Any, options: Mapping[str, object]) -> None:
    """Put our cache in the place of numba's. Without it, every process compiles for itself.

    numba's own cache never checks what it loads, and two processes that write it at once can leave
    the code for one type listed under another.
    """
    with _optional("the kernel cache"):
        kernel._cache = _cache_class()(kernel.py_func, options)  # noqa: SLF001


@once
def _cache_class() -> type:
    from numba.core.caching import CompileResultCacheImpl, NullCache
    from numba.core.serialize import dumps

    class Cache(NullCache):  # type: ignore[misc]
        """numba calls the two public methods. Their arguments are unpacked inside the guards."""

        def __init__(self, function: Callable[..., Any], options: Mapping[str, object]) -> None:
            # numba chooses the folder, and turns compiled code into plain data and back.
            self._codec = codec = CompileResultCacheImpl(function)
            self._stem = Path(codec.locator.get_cache_path(), codec.filename_base)
            chosen = {k: sorted(v) if isinstance(v, set) else v for k, v in options.items()}
            self._kernel = codec.filename_base, codec.locator.get_source_stamp(), chosen

        def load_overload(self, *arguments: Any, **named: Any) -> Any:
            with _optional(f"loading {self._stem}"):
                return self._load(*arguments, **named)
            return None

        def save_overload(self, *arguments: Any, **named: Any) -> None:
            with _optional(f"saving {self._stem}"):
                self._save(*arguments, **named)

        def _load(self, signature: Any, context: Any) -> Any:
            context.refresh()
            if (stored := cache.read(self._stem, self._key(signature))) is None:
                return None
            # The key has only the names of the types, which two classes of tuples may share.
            theirs, code = pickle.loads(stored)
            return self._codec.rebuild(context, code) if theirs == signature else None

        def _save(self, signature: Any, compiled: Any) -> None:
            if self._codec.check_cachable(compiled):
                contents = dumps((signature, self._codec.reduce(compiled)))
                cache.write(self._stem, self._key(signature), contents)

        def _key(self, signature: Any) -> str:
            """All that the machine code depends on."""
            if (processor := _processor()) is None:
                raise LookupError("the code might be for another processor")
            versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
            settings = [getattr(numba.config, name, None) for name in _SETTINGS]
            return repr((self._kernel, signature, processor, versions, settings))

    return Cache
