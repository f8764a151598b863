"""The small classes that users construct.

A face checks its arguments and keeps each as an attribute of the same name. That is all the state it
has, so it can be recorded in a run folder, compared, and built again with some arguments changed.
"""

import inspect
from functools import cache
from typing import Any, TypeVar


class Face:
    pass


F = TypeVar("F", bound=Face)


def _constructor(face: Face) -> tuple[type, tuple[str, ...]]:
    """Our own class and its parameters, since a user's subclass may take others."""
    ours = next(base for base in type(face).__mro__ if base.__module__.startswith("mpdist."))
    return ours, _parameters(ours)


@cache
def _parameters(kind: type) -> tuple[str, ...]:
    return tuple(inspect.signature(kind).parameters)


def takes(face: Face, parameter: str) -> bool:
    return parameter in _constructor(face)[1]


def arguments(face: Face) -> dict[str, Any]:
    """Those that it keeps. A client is not among them: it says where to work, not on what."""
    names = _constructor(face)[1]
    return {name: getattr(face, name) for name in names if name != "client"}


def rebuilt(face: F, **changes: Any) -> F:
    return _constructor(face)[0](**arguments(face) | changes)  # type: ignore[no-any-return]
