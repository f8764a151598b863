"""Which atoms a round adds to the working set, given their entries of Aᵀy (their prices).

An atom is what the norm counts as one: a column, or a group of columns.
"""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix.pricing import Scorer

#: A round adds at least this many atoms, if there are that many candidates.
_FEWEST = 32
#: For a dense method it adds up to this many columns, or doubles the set.
_MOST_FOR_DENSE = 256
#: For an iteration it adds up to so many times the columns in use, down to this share of their bound.
_GROWTH, NEARLY = 2.0, 0.85
#: Many more than this share of the rows at once would fit the response with the wrong columns.
_MOST_OF_ROWS = 0.25
#: Both limits rise with the columns held for each in use, by up to this factor.
_MOST_DILUTION = 3
#: `Selection.inactive_max` is never estimated below this share of the highest score left outside.
_LEAST_INACTIVE_MAX = 0.01
#: The first round takes up to this many columns, and these shares of the rows and of the columns.
_FIRST, _OF_ROWS, _OF_COLUMNS = 1024, 1 / 8, 1 / 8
#: The answer looks sparse if the atoms that stand out account for this share of a dual point's square.
_SPARSE = 0.7


def deviation(scores: Vector) -> float:
    """Most columns meet a dual point by chance, like normal numbers. This is their spread."""
    return float(np.median(np.abs(scores[:: max(1, len(scores) // 4000) | 1]))) / 0.6745


class GrowthLimits(NamedTuple):
    """How many columns a round adds: all with a price beyond chance, within these limits."""

    fewest: int
    most: int
    #: How many it adds if the answer does not look sparse.
    if_not_sparse: int

    @staticmethod
    def of(shape: tuple[int, int], held: int, used: int, *, dense: bool) -> "GrowthLimits":
        first = int(min(_FIRST, _OF_ROWS * shape[0], _OF_COLUMNS * shape[1]))
        if dense and held:
            return GrowthLimits(held // 2, max(_MOST_FOR_DENSE, held), held // 2)
        # Correlated columns are selected in clusters, of which few come into use.
        dilution = min(held / max(used, 1), _MOST_DILUTION)
        # With a ridge, more columns can be in use than there are rows.
        most = max(_MOST_OF_ROWS * shape[0], used * (used > shape[0]))
        if_not_sparse = max(first, int(dilution * min(_GROWTH * used, most)))
        return GrowthLimits(used // 2, max(_MOST_FOR_DENSE, if_not_sparse), if_not_sparse)


class Selection(NamedTuple):
    #: The atoms to add, best first.
    atoms: Indices
    #: How many atoms outside exceed their bound.
    violators: int
    #: The highest score of an atom that is neither held nor added, if any exceeds its bound.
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
    """From the prices of each atom for a stack of dual points. Only those `among` can be added."""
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
        float(standing @ standing) - len(standing) * (level / 2) ** 2 >= _SPARSE * m * spread**2
    )
    columns = limits.fewest if sparse else limits.if_not_sparse
    count = min(max(_FEWEST, len(standing), int(columns / width)), math.ceil(limits.most / width))
    if len(chosen) > count:
        chosen = chosen[np.argpartition(-scores[chosen], count)[:count]]
    chosen = chosen[np.argsort(-scores[chosen], kind="stable")]
    # Where the columns share a direction, all prices fall with those of the held ones, but for this.
    excess = (
        (sizes.max(axis=1) - sizes[:, scorer.held].max(axis=1, initial=0)) / scorer.sizes
    ).max()
    scores[chosen] = 0
    inactive_max = float(scores.max()) or float((scorer.floors / scorer.sizes).min())
    inactive_max = min(inactive_max, max(2 * float(excess), _LEAST_INACTIVE_MAX * inactive_max))
    return Selection(chosen, violators, inactive_max, sparse and len(standing) <= count)
