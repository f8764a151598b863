"""Which flags a reader's message may advise.

Flags like --header and --drop apply to a command's matrix. Whoever reads another file, such as the
covariates, does so within `only()`, and the messages then say how to change the file instead.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS: ContextVar[tuple[str, ...] | None] = ContextVar("flags", default=None)


@contextmanager
def only(*flags: str) -> Iterator[None]:
    """The files that are read meanwhile have no flags but these, such as "--b-array"."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def has(flag: str) -> bool:
    return (flags := _FLAGS.get()) is None or flag in flags


def either(flag: str, with_flag: str, without: str) -> str:
    return with_flag if has(flag) else without
