"""Running a dense method on a part of the held columns.

Its cost is cubic, and the set may hold many more columns than the answer needs. So the part is a
working set within the working set: after each solve it drops unused columns and adds violators.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from mpdist._arrays import Array, Indices, Vector, norm, scattered
from mpdist.methods.working_set.subproblems.solution import Solution
from mpdist.methods.working_set.tuning import Dense, Growth
from mpdist.methods.working_set.workspace import Workspace


def _bulk(space: Workspace, x: Array) -> Array:
    """Whether each atom is among the large ones."""
    sizes = space.atoms.sizes(x)
    order = np.argsort(-sizes, kind="stable")
    before, large = np.cumsum(sizes[order]) - sizes[order], np.zeros(len(sizes), bool)
    large[order[before < Dense.BULK * sizes.sum()]] = True
    return large


def likely_size(space: Workspace, x: Array) -> int:
    return min(
        len(space),
        max(Dense.FEWEST_COLUMNS, Growth.FACTOR * int(_bulk(space, x)[space.atoms.labels].sum())),
    )


def _first_part(space: Workspace, x: Array, aside: Indices | None) -> Array:
    """Whether each atom is in the part with which the dense method begins."""
    if aside is None:
        return _bulk(space, x)
    labels, used = space.atoms.labels, space.atoms.sizes(x) > 0
    part = ~np.isin(np.arange(space.atoms.count), labels[np.isin(space.indices, aside)])
    fits = space.fits(int(part[labels].sum()))
    return part if fits and part.sum() <= 3 * used.sum() + Dense.FEWEST_COLUMNS else used


def solve(
    factorised: Callable[[Workspace, Array], Solution],
    space: Workspace,
    x: Array,
    aside: Indices | None,
    one_sided: bool,
) -> Solution:
    """`aside` are the columns that the dense solution of the last round had no use for."""
    chosen, labels = _first_part(space, x, aside), space.atoms.labels
    for turn in count():
        space.matrix.meter.check()
        places = np.flatnonzero(chosen[labels])
        found = factorised(space.narrowed(places), x[places])
        x, space.eps = scattered(found.x, places, len(space)), found.eps
        scores, shares = _scores(space, found, one_sided)
        violators, mattering = (
            int((shares[~chosen] > 1).sum()),
            _mattering(space, x, shares * chosen),
        )
        if not violators:
            break
        marked = np.flatnonzero((shares > Growth.NEAR) & ~chosen)
        marked = marked[np.lexsort([-scores[marked], shares[marked] <= 1])]
        room = max(Growth.FEWEST, int(chosen.sum()) // 2)
        if turn < Growth.MOST_DROPS and found.value is not None:
            chosen = mattering.copy()
        chosen[marked[:room]] = True
        if not space.fits(int(chosen[labels].sum())):
            break

    def sparser() -> Array | None:
        return None if (own := found.sparser()) is None else scattered(own, places, len(space))

    # Without room for all that it needs, it is no better than an iteration that has run out.
    found = found._replace(is_rough=violators > 0, is_spent=violators > 0)
    return found._replace(x=x, sparser=sparser, aside=space.indices[~mattering[labels]])


def _scores(space: Workspace, found: Solution, one_sided: bool) -> tuple[Vector, Vector]:
    """For each held atom: its score as a pass would give it, and its highest price over its bound."""
    scores, shares = np.zeros((2, space.atoms.count))
    for vector, floor, _ in found.queries:
        products = space.columns.adjoint(vector)
        prices = space.atoms.sizes(np.maximum(products, 0) if one_sided else products)
        scores = np.maximum(
            scores, (prices > Growth.NEAR * floor) * prices / (norm(vector, 2) or 1)
        )
        shares = np.maximum(shares, prices / max(floor, 1e-100))
    return scores, shares


def _mattering(space: Workspace, x: Array, shares: Vector) -> Array:
    """The atoms in use, and up to as many of the others that are nearest to their bound."""
    used = space.atoms.sizes(x) > 0
    near = np.flatnonzero(~used & (shares > Growth.NEAR))
    used[near[np.argsort(-shares[near], kind="stable")[: Growth.FEWEST + int(used.sum())]]] = True
    return used
