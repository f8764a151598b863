"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from mpdist.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs the extra mpdist[{extra}] installed") from None
