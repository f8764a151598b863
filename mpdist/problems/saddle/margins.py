"""The best bias and margin of a support vector machine with given scores."""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from mpdist._arrays import Array, Vector, norm


class Margin(NamedTuple):
    margin: float
    bias: float
    #: [margin − label·(score + bias)]₊, of norm `radius`. Both classes have the same sum.
    slack: Vector


def best_margin(scores: Vector, labels: Vector, radius: float) -> Margin:
    """Each class fills up to a level of its own, like water. The margin is the mean of the levels."""
    signed, sides = labels * scores, (labels > 0, labels < 0)
    floors = [np.sort(signed[side]) for side in sides]
    heights = [(floor - floor[0]) / radius for floor in floors]
    sums = [np.cumsum(height) for height in heights]
    volumes = [h * np.arange(1, len(h) + 1) - s for h, s in zip(heights, sums, strict=True)]

    def filled(volume: float) -> list[tuple[float, Array]]:
        counts = [int(np.searchsorted(own, volume, side="right")) for own in volumes]
        return [
            ((volume + s[k - 1]) / k, h[:k]) for k, s, h in zip(counts, sums, heights, strict=True)
        ]

    def excess(volume: float) -> float:
        return sum(norm(level - under, 2) ** 2 for level, under in filled(volume)) - 1

    volume = scipy.optimize.brentq(excess, 0.5, math.sqrt(len(labels)), xtol=1e-13) * (1 - 1e-12)
    high, low = (
        floor[0] + radius * level for floor, (level, _) in zip(floors, filled(volume), strict=True)
    )
    return Margin(
        (high + low) / 2, (low - high) / 2, np.maximum(np.where(sides[0], high, low) - signed, 0)
    )
