"""What a subproblem hands back to the rounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.methods.working_set.snapshot import Iterate
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate


class Query(NamedTuple):
    """A vector to multiply by Aᵀ. Columns where the product exceeds `floor` are wanted."""

    vector: Array
    floor: float
    #: Improves a certificate, given the product.
    absorb: Callable[[Certificate, Array], Certificate]


class Solution(NamedTuple):
    #: On the held columns.
    x: Array
    queries: list[Query]
    #: The subproblem's least value, or None if it has no feasible point yet.
    value: float | None
    #: Seeks an x with fewer nonzeros, which is preferred if it too settles the problem.
    sparser: Callable[[], Array | None] = lambda: None
    #: The held columns times x, if that is known.
    image: Array | None = None
    #: Whether it comes from a dense method, whose cost is cubic.
    is_dense: bool = True
    #: Whether it was left short of the accuracy that a certificate needs.
    is_rough: bool = False
    #: Whether it is rough because the effort ran out, and not by choice.
    is_spent: bool = False
    #: As in `Iterate`, with the dual point whole.
    lam: float = 0.0
    dual: Array | None = None
    balance: float = 0.0
    aside: Indices | None = None
    eps: float = 0.0

    def iterate(self, space: Workspace) -> Iterate:
        used = np.flatnonzero(self.x)
        found = Iterate(space.indices[used], self.x[used], self.lam, balance=self.balance)
        found = found._replace(aside=self.aside, eps=self.eps)
        if self.dual is None:
            return found
        rows = np.flatnonzero(self.dual)
        return found._replace(dual_support=rows, dual_values=self.dual[rows])
