"""Groups of options that a command receives as one object."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Each argument that is a dataclass stands for the options that its fields describe."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in own if dataclasses.is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(kind).parameters for name, kind in groups.items()}

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        for name, kind in groups.items():
            arguments[name] = kind(**{member: arguments.pop(member) for member in members[name]})
        command(**arguments)

    parameters = [p for p in own if p.name not in groups]
    parameters += [p for group in members.values() for p in group.values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
