"""What the methods for sums of terms share: when to look, when to restart, and the balance of steps."""

import math

import numpy as np

from mpdist._arrays import Vector, norm
from mpdist.methods.averaging import FreshStart
from mpdist.problems.composite.stack import TermStack

FRESH_START = FreshStart(for_progress=0, for_length=8)


def is_due(steps: int) -> bool:
    """Whether to assess the iterates, which may cost more than a step."""
    return steps % (1 if steps < 4 else 4 if steps <= 64 else 8 if steps <= 256 else 16) == 0


def rebalanced(balance: float, primal: float, dual: float) -> float:
    """Halfway, on a logarithmic scale, to the ratio of the distances that x and y have moved."""
    if not (primal > 0 and dual > 0):
        return balance * (0.5 if dual else 2.0 if primal else 1.0)
    return float(np.clip(math.sqrt(balance * primal / dual), balance / 10, 10 * balance))


def first_sizes(stack: TermStack, norms: tuple[float, ...], x: Vector) -> tuple[float, list[float]]:
    """Guesses at the size of x, and at that of each term's dual variable, or 0 where there is none."""
    terms, rng = list(zip(stack.terms, norms, strict=True)), np.random.default_rng(0)
    length = max([norm(x, 2), *(norm(term.offset, 2) / size for term, size in terms)]) or 1.0
    slopes = []
    for (f, _, offset, *_), size in terms:
        z = rng.standard_normal(len(offset)) * (length * size / math.sqrt(len(offset)))
        slopes.append(f.value(z) / (length * size) if f.is_known else 0.0)
    return length, slopes


def first_balance(length: float, slopes: list[float], norms: tuple[float, ...]) -> float:
    """The size of x over that of a Bᵢᵀyᵢ. They sum to 0, so the largest is rarely reached, and x is
    rarely as large as the data."""
    pulls = sorted(slope * size for slope, size in zip(slopes, norms, strict=True) if slope)
    return 0.3 * length / (pulls[-2:] or [1.0])[0]
