"""Which atoms a round adds to the working set, given their entries of Aᵀy (their prices).

An atom is what the norm counts as one: a column, or a group of columns.
"""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix.pricing import Scorer
from mpdist.methods.working_set.tuning import Growth, Roughness


def deviation(scores: Vector) -> float:
    """A robust standard deviation of prices. Most are chance correlations, and so about normal."""
    return float(np.median(np.abs(scores[:: max(1, len(scores) // 4000) | 1]))) / 0.6745


class GrowthLimits(NamedTuple):
    """How many columns a round adds: all whose price is too high to be chance, within these limits."""

    fewest: int
    most: int
    #: How many it adds if the answer does not look sparse.
    if_not_sparse: int

    @staticmethod
    def of(shape: tuple[int, int], held: int, used: int, *, dense: bool) -> "GrowthLimits":
        first = int(min(Growth.FIRST, Growth.FIRST_OF_ROWS * shape[0]))
        if dense and held:
            return GrowthLimits(held // 2, max(Growth.MOST_FOR_DENSE, held), held // 2)
        dilution = min(held / max(used, 1), Growth.MOST_DILUTION)
        # With a ridge, more columns can be in use than there are rows.
        most = max(Growth.MOST_OF_ROWS * shape[0], used * (used > shape[0]))
        if_not_sparse = max(first, int(dilution * min(Growth.FACTOR * used, most)))
        return GrowthLimits(used // 2, max(Growth.MOST_FOR_DENSE, if_not_sparse), if_not_sparse)


class Selection(NamedTuple):
    #: The atoms to add, best first.
    atoms: Indices
    #: How many atoms outside exceed their bound.
    violators: int
    #: The highest price to be expected among the atoms still outside, for a y of norm 1. It is 0 if
    #: none exceeds its bound.
    inactive_max: float
    looks_sparse: bool = False


def select_atoms(
    scorer: Scorer,
    prices: Array,
    bounds: Vector,
    limits: GrowthLimits,
    shape: tuple[int, int],
    among: Indices | None,
) -> Selection:
    """`prices` has a row for each dual point. With `among`, only those atoms can be added."""
    (m, n), sizes = shape, prices if scorer.one_sided else np.abs(prices)
    width, over = n / prices.shape[1], np.asarray((sizes > bounds[:, None]).any(axis=0))
    over[scorer.held] = False
    if not (violators := int(over.sum())):
        return Selection(np.zeros(0, np.int64), 0, 0.0)
    scores = scorer(prices, 0)
    chosen = np.flatnonzero(scores > 0) if among is None else among[scores[among] > 0]
    spread = deviation(prices[-1]) / scorer.sizes[-1]
    level = spread * math.sqrt(2 * math.log(max(len(scores) / 64, 200)) / width)
    standing = scores[chosen][scores[chosen] > level]
    sparse = (
        float(standing @ standing) - len(standing) * (level / 2) ** 2
        >= Growth.SPARSE * m * spread**2
    )
    columns = limits.fewest if sparse else limits.if_not_sparse
    count = min(
        max(Growth.FEWEST, len(standing), int(columns / width)), math.ceil(limits.most / width)
    )
    if len(chosen) > count:
        chosen = chosen[np.argpartition(-scores[chosen], count)[:count]]
    chosen = chosen[np.argsort(-scores[chosen], kind="stable")]
    # Where the columns share a direction, the prices outside fall together with those of the held
    # columns. Then only the amount by which they exceed those will be left.
    excess = (
        (sizes.max(axis=1) - sizes[:, scorer.held].max(axis=1, initial=0)) / scorer.sizes
    ).max()
    scores[chosen] = 0
    inactive_max = float(scores.max()) or float((scorer.floors / scorer.sizes).min())
    inactive_max = min(
        inactive_max, max(2 * float(excess), Roughness.LEAST_EXPECTED * inactive_max)
    )
    return Selection(chosen, violators, inactive_max, sparse and len(standing) <= count)
