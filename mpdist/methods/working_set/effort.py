"""How long an iteration on the held columns may go on. Work is counted, and never timed."""

import math
from dataclasses import dataclass

from mpdist.matrix.meter import Meter

#: What Python adds to each operation, in entries of a dense matrix in memory.
OVERHEAD = 1e6


@dataclass
class Effort:
    meter: Meter
    #: In entries of a dense matrix in memory: the most to spend, and the most once it has stalled.
    most: float
    most_if_stalled: float = math.inf
    spent: float = 0.0
    #: Whether a run of sweeps has failed or used up its limit, which shows ill-conditioning.
    stalled: bool = False

    def spend(self, cost: float) -> None:
        self.meter.check()
        self.spent += cost + OVERHEAD

    @property
    def gave_up(self) -> bool:
        return self.stalled and self.spent >= self.most_if_stalled

    @property
    def is_spent(self) -> bool:
        return self.spent >= self.most or self.gave_up
