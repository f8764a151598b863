"""What a run has read, and its permission to read more."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from mpdist._arrays import Vector
from mpdist.matrix.sketch import Sketch

#: Called before each read, with the passes that the run would come to. It may raise.
Permit: TypeAlias = Callable[[float], None]


def unlimited(passes: float) -> None:
    """The permit that allows everything."""


@dataclass
class Meter:
    """Shared by all the maps of a run."""

    #: The entries that make one pass.
    size: int
    permit: Permit = unlimited
    entries: int = 0
    #: Evaluations of the pair (A·x, Aᵀ·y), exact or sampled.
    calls: int = 0
    #: To be filled in by the first whole pass over their matrices.
    sketches: Sequence[Sketch] = ()

    def spend(self, entries: int) -> None:
        self.permit((self.entries + entries) / self.size)
        self.entries += entries

    def check(self) -> None:
        """For long work that reads nothing. It raises if the run's time is up."""
        self.spend(0)


class Usage(NamedTuple):
    """What a run has spent and learned. Random draws depend on `calls`, so this is their state."""

    entries: int
    calls: int
    #: Whether a whole pass has shown every entry to be finite.
    checked: bool
    column_norms: Vector | None
