"""A dense method on a part of the held columns, which grows as a working set of its own would.

Its cost is cubic, and the set may hold many more columns than the answer needs.
"""

from collections.abc import Callable

import numpy as np

from mpdist._arrays import Array, Vector, norm, scattered
from mpdist.methods.working_set.subproblems.solution import Solution
from mpdist.methods.working_set.workspace import Workspace

#: The part begins with the atoms that have this share of the norm of an unfinished x.
_BULK = 0.99
#: It grows by half, and by at least so many atoms.
_FEWEST = 32
#: From this share on, one solution on all costs less than the few that would lead there.
_NEARLY_ALL = 0.7
#: It is expected to end at so many times the columns that it begins with, and at no fewer than this.
_GROWTH, _SMALLEST = 2, 128


def _bulk(space: Workspace, x: Array) -> Array:
    """Whether each atom is among the large ones."""
    sizes = space.atoms.sizes(x)
    order = np.argsort(-sizes, kind="stable")
    before, large = np.cumsum(sizes[order]) - sizes[order], np.zeros(len(sizes), bool)
    large[order[before < _BULK * sizes.sum()]] = True
    return large


def likely_size(space: Workspace, x: Array) -> int:
    return min(len(space), max(_SMALLEST, _GROWTH * int(_bulk(space, x)[space.atoms.labels].sum())))


def solve(
    factorised: Callable[[Workspace, Array], Solution], space: Workspace, x: Array, one_sided: bool
) -> Solution:
    chosen, labels = _bulk(space, x), space.atoms.labels
    if space.core is not None:  # That of the last problem, with its factors.
        chosen = np.isin(np.arange(len(chosen)), labels[np.isin(space.indices, space.core.indices)])
    while True:
        space.matrix.meter.spend(0)  # It raises if the run's time is up.
        chosen |= chosen.mean() > _NEARLY_ALL and space.dense_fits
        places = np.flatnonzero(chosen[labels])
        if space.core is None or len(space.core) != len(places):
            space.core = space.narrowed(places)
        found = factorised(space.core, x[places])
        x, scores = scattered(found.x, places, len(space)), _scores(space, found, one_sided)
        marked = np.flatnonzero((scores > 0) & ~chosen)
        best = np.argsort(-scores[marked], kind="stable")[: max(_FEWEST, int(chosen.sum()) // 2)]
        chosen[marked[best]] = True
        if not len(marked) or not space.fits(int(chosen[labels].sum())):
            break

    def sparser() -> Array | None:
        return None if (own := found.sparser()) is None else scattered(own, places, len(space))

    # Without room for all that it needs, it is no better than an iteration that has run out.
    return found._replace(x=x, sparser=sparser, is_rough=len(marked) > 0, is_spent=len(marked) > 0)


def _scores(space: Workspace, found: Solution, one_sided: bool) -> Vector:
    """As a pass would score the held atoms."""
    scores = np.zeros(space.atoms.count)
    for vector, floor, _ in found.queries:
        products = space.columns.adjoint(vector)
        prices = products if one_sided else space.atoms.sizes(products)
        scores = np.maximum(scores, (prices > floor) * prices / (norm(vector, 2) or 1))
    return scores
