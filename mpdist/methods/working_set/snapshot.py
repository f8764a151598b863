"""What a checkpoint keeps of the rounds. The columns themselves can be read again."""

from typing import Annotated, NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, scattered
from mpdist._stored import StoredAs
from mpdist.problems.certificate import Certificate


class Iterate(NamedTuple):
    """Where the last round left a problem, whether or not that has improved its certificate."""

    support: Indices
    values: Array
    #: The lam that descent had reached, or 0.
    lam: float = 0.0
    #: The dual point of the primal-dual method, by its nonzeros, and the balance of its steps.
    dual_support: Indices | None = None
    dual_values: Array | None = None
    balance: float = 0.0
    #: If a dense method has taken over from the iteration, the held columns that it did not need.
    aside: Indices | None = None
    #: The default eps at the dual point of a dense method, or 0.
    eps: float = 0.0

    @staticmethod
    def of(point: Array) -> "Iterate":
        return Iterate(support := np.flatnonzero(point), point[support])

    def point(self, size: int) -> Array:
        return scattered(self.values, self.support, size)

    def dual(self, size: int) -> Array | None:
        if self.dual_support is None or self.dual_values is None:
            return None
        return scattered(self.dual_values, self.dual_support, size)


class RoundStatistics(NamedTuple):
    """What the last pass has shown of the columns outside."""

    #: The highest price to be expected there, for a y of norm 1. It is 0 if none is known.
    inactive_max: Annotated[float, StoredAs("crowd")] = 0.0
    #: Whether the set is still so far from complete that a rough solution will do.
    rough: bool = False
    #: The rounds in a row that added no column, and yet settled nothing.
    idle: int = 0


class Snapshot(NamedTuple):
    best: tuple[Certificate, ...]
    rounds: int
    obstacle: str | None
    held: Indices
    wanted: Indices
    #: The subproblems' value when columns were last dropped, and the drops since it last fell.
    last_prune: float
    speculative_drops: Annotated[int, StoredAs("gambles")] = 0
    iterates: tuple[Iterate | None, ...] = ()
    statistics: Annotated[RoundStatistics, StoredAs("outlook")] = RoundStatistics()
    #: Only in version 1: whole primal points, whether a round was idle, and a Gram matrix.
    points: tuple[Array | None, ...] = ()
    thorough: bool = False
    gram: Array | None = None
