"""The driver's part of a checkpoint."""

from typing import NamedTuple

from mpdist._clock import Ledger
from mpdist.matrix.meter import Usage
from mpdist.result import Progress

#: The history holds between half this many records and this many.
_HISTORY = 1000


class History(NamedTuple):
    """Every 2ᵏ-th record, with k rising as the run goes on."""

    records: tuple[Progress, ...] = ()
    seen: int = 0
    stride: int = 1

    def after(self, record: Progress) -> "History":
        records = self.records if self.seen % self.stride else (*self.records, record)
        thin = 2 if len(records) == _HISTORY else 1
        return History(records[::thin], self.seen + 1, self.stride * thin)


class Mark(NamedTuple):
    """What the driver knows between two steps. With the solver's state, it is a checkpoint."""

    usage: Usage
    seconds: float
    history: History
    ledger: Ledger | None = None
