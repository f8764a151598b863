"""The small classes that users construct.

A public class checks its arguments and keeps each as an attribute of the same name. It has no other
state, so it can be recorded in a run folder, compared, and built again with some arguments changed.
"""

import inspect
from functools import cache
from typing import Any, TypeVar


class PublicClass:
    pass


F = TypeVar("F", bound=PublicClass)


def _constructor(instance: PublicClass) -> tuple[type, tuple[str, ...]]:
    """Our own class and its parameters, since a user's subclass may take others."""
    ours = next(base for base in type(instance).__mro__ if base.__module__.startswith("mpdist."))
    return ours, _parameters(ours)


@cache
def _parameters(kind: type) -> tuple[str, ...]:
    return tuple(inspect.signature(kind).parameters)


def takes(instance: PublicClass, parameter: str) -> bool:
    return parameter in _constructor(instance)[1]


def arguments(instance: PublicClass) -> dict[str, Any]:
    """Those that it keeps. A client is not among them: it says where to work, not on what."""
    names = _constructor(instance)[1]
    return {name: getattr(instance, name) for name in names if name != "client"}


def rebuilt(instance: F, **changes: Any) -> F:
    return _constructor(instance)[0](**arguments(instance) | changes)  # type: ignore[no-any-return]
