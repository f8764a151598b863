"""How long an iteration on the held columns may go on. It is counted and not timed, as all costs are."""

from dataclasses import dataclass

from mpdist.matrix.meter import Meter

#: What Python adds to each operation, in entries of a dense matrix in memory.
OVERHEAD = 1e6


@dataclass
class Effort:
    meter: Meter
    #: In entries of a dense matrix in memory.
    left: float

    def spend(self, cost: float) -> None:
        self.meter.spend(0)  # It raises if the run's time is up.
        self.left -= cost + OVERHEAD

    @property
    def is_spent(self) -> bool:
        return self.left <= 0
