"""What a caller asks of a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.problems import accuracy
from mpdist.result import Progress


@dataclass(frozen=True, kw_only=True)
class Options:
    #: A name, or the options object of a method.
    method: Any = "auto"
    eps: float | None = None
    #: The default eps, as a share of the objective.
    relative_eps: float = accuracy.DEFAULT
    seed: int = 0
    max_passes: float | None = None
    max_seconds: float | None = None
    checkpoint_seconds: float | None = None
    callback: Callable[[Progress], object] | None = None
    #: The x and y to start from.
    start: tuple[Any, Any] | None = None

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")
        object.__setattr__(self, "seed", _checks.integer("seed", self.seed, least=0))
        for name in "eps", "max_passes", "max_seconds", "checkpoint_seconds":
            if (value := getattr(self, name)) is not None:
                clean = _checks.number(name, value, positive=name != "checkpoint_seconds")
                object.__setattr__(self, name, clean)
