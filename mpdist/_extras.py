"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from mpdist.errors import InputError

#: Those that this process has needed.
REQUIRED: set[str] = set()


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        found = import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs the extra mpdist[{extra}] installed") from None
    REQUIRED.add(module)
    return found
