"""The terms of a `Composite` or a `SemiSeparable`. Each is weight·f(z), for z = B·x[on] + c."""

from mpdist.problems.composite.constraints import Ball, Box, Simplex, SumBound
from mpdist.problems.composite.custom import Custom
from mpdist.problems.composite.penalties import (
    L1,
    L2,
    Absolute,
    Group,
    Hinge,
    Nuclear,
    Squared,
    TotalVariation,
)

__all__ = [
    "L1",
    "L2",
    "Absolute",
    "Ball",
    "Box",
    "Custom",
    "Group",
    "Hinge",
    "Nuclear",
    "Simplex",
    "Squared",
    "SumBound",
    "TotalVariation",
]
