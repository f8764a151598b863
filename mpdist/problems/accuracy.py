"""How accurate an answer must be."""

from typing import NamedTuple

#: The default accuracy, as a share of the objective.
DEFAULT = 1e-4
#: A constraint with a radius above 0 may exceed it by this many times that share: 1% by default.
RADIUS_SLACK = 100
#: The norm of a constrained answer lies below the optimum, by up to this many times that share.
NORM_SLACK = 5
#: An objective counts as 0 below this share of its size at x = 0. The share is smaller for one that
#: grows quadratically, where it means a residual of 1e-7 of the data.
NIL, NIL_OF_SQUARES = 1e-9, 1e-14


class Accuracy(NamedTuple):
    #: The most that eps may be: what the user gave, or else `relative` times the problem's scale.
    most: float
    #: If the user gave no eps, the share of the objective reached that it must also be within.
    relative: float | None = None
    #: The least that the matrix's arithmetic allows.
    least: float = 0.0

    def within(self, size: float, floor: float = 0.0) -> float:
        """eps, for an answer of this size. It is not tightened below the floor."""
        if self.relative is None:
            return self.most
        return min(self.most, max(self.relative * abs(size), floor, self.least))
