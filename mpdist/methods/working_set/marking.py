"""Which atoms a round adds, given the prices of a pass."""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix.pricing import Scorer

#: A round adds at least this many atoms, if so many are marked.
_FEWEST = 32
#: For a dense method it adds up to this many columns, or doubles the set.
_MOST_FOR_DENSE = 256
#: For an iteration it adds up to so many times the columns in use, down to this share of their bound.
_GROWTH, NEARLY = 2.0, 0.85
#: Many more than this share of the rows at once would fit the response with the wrong columns.
_MOST_OF_ROWS = 0.25
#: Both limits rise with the columns held for each in use, by up to this factor.
_MOST_DILUTION = 3
#: The crowd is taken to be no less than this share of its highest score.
_LEAST_CROWD = 0.01
#: The first round takes up to this many columns, and these shares of the rows and of the columns.
_FIRST, _OF_ROWS, _OF_COLUMNS = 1024, 1 / 8, 1 / 8
#: The answer looks sparse if the atoms that stand out account for this share of a dual point's square.
_SPARSE = 0.7


def deviation(scores: Vector) -> float:
    """Most columns meet a dual point by chance, like normal numbers. This is their spread."""
    return float(np.median(np.abs(scores[:: max(1, len(scores) // 4000) | 1]))) / 0.6745


class Appetite(NamedTuple):
    """How many columns a round adds: all that stand out from the crowd, within these limits."""

    fewest: int
    most: int
    #: How many it adds if the answer does not look sparse.
    crowded: int

    @staticmethod
    def of(shape: tuple[int, int], held: int, used: int, *, dense: bool) -> "Appetite":
        first = int(min(_FIRST, _OF_ROWS * shape[0], _OF_COLUMNS * shape[1]))
        if dense and held:
            return Appetite(held // 2, max(_MOST_FOR_DENSE, held), held // 2)
        # Correlated columns are marked in clusters, of which few come into use.
        dilution = min(held / max(used, 1), _MOST_DILUTION)
        # With a ridge, more columns can be in use than there are rows.
        most = max(_MOST_OF_ROWS * shape[0], used * (used > shape[0]))
        crowded = max(first, int(dilution * min(_GROWTH * used, most)))
        return Appetite(used // 2, max(_MOST_FOR_DENSE, crowded), crowded)


class Marks(NamedTuple):
    #: The atoms to add, best first.
    atoms: Indices
    #: How many atoms outside exceed their bound.
    violators: int
    #: The highest score of an atom that is neither held nor added, if any exceeds its bound.
    crowd: float
    looks_sparse: bool = False


def mark(
    scorer: Scorer,
    prices: Array,
    bounds: Vector,
    appetite: Appetite,
    shape: tuple[int, int],
    among: Indices | None,
) -> Marks:
    """From the prices of each atom for a stack of dual points. Only those `among` can be added."""
    (m, n), sizes = shape, prices if scorer.one_sided else np.abs(prices)
    width, over = n / prices.shape[1], np.asarray((sizes > bounds[:, None]).any(axis=0))
    over[scorer.held] = False
    if not (violators := int(over.sum())):
        return Marks(np.zeros(0, np.int64), 0, 0.0)
    scores = scorer(prices, 0)
    marked = np.flatnonzero(scores > 0) if among is None else among[scores[among] > 0]
    spread = deviation(prices[-1]) / scorer.sizes[-1]
    level = spread * math.sqrt(2 * math.log(max(len(scores) / 64, 200)) / width)
    standing = scores[marked][scores[marked] > level]
    sparse = (
        float(standing @ standing) - len(standing) * (level / 2) ** 2 >= _SPARSE * m * spread**2
    )
    columns = appetite.fewest if sparse else appetite.crowded
    count = min(max(_FEWEST, len(standing), int(columns / width)), math.ceil(appetite.most / width))
    if len(marked) > count:
        marked = marked[np.argpartition(-scores[marked], count)[:count]]
    marked = marked[np.argsort(-scores[marked], kind="stable")]
    # Where the columns share a direction, all prices fall with those of the held ones, but for this.
    excess = (
        (sizes.max(axis=1) - sizes[:, scorer.held].max(axis=1, initial=0)) / scorer.sizes
    ).max()
    scores[marked] = 0
    crowd = float(scores.max()) or float((scorer.floors / scorer.sizes).min())
    crowd = min(crowd, max(2 * float(excess), _LEAST_CROWD * crowd))
    return Marks(marked, violators, crowd, sparse and len(standing) <= count)
