"""Where a stage starts, in the paper's notation: C00E, B25P, L75P."""

import re
from typing import NamedTuple

from mpdist import _checks
from mpdist.errors import InputError
from mpdist.geometry.base import SETUPS

_LETTERS = {"E": "entropy", "P": "power"}


class Restart(NamedTuple):
    #: Whether to start from the stage's point of least gap, rather than from its last point.
    from_best: bool
    #: The weight of that point. The rest goes to the centre.
    weight: float


def parse(restart: object, geometry: object) -> tuple[Restart, str]:
    """The policy, and the name of the geometry."""
    match = isinstance(restart, str) and re.fullmatch(r"(C00|[BL](?:\d\d|100))([EP]?)", restart)
    if not match:
        raise InputError(
            f"unknown restart {restart!r}; write C00 (the centre), or B (best point) or L (last "
            "point) with its weight in percent, like L100, B25P or L75P"
        )
    implied = _LETTERS.get(match[2])
    name = _checks.choice("geometry", geometry or implied or "euclidean", SETUPS)
    if implied not in (None, name):
        raise InputError(f"restart {restart} names the {implied} geometry, not {name}")
    return Restart(match[1][0] == "B", int(match[1][1:]) / 100), name
