"""A dense method on a part of the held columns, which changes as a working set of its own would.

Its cost is cubic, and the set may hold many more columns than the answer needs.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from mpdist._arrays import Array, Indices, Vector, norm, scattered
from mpdist.methods.working_set.subproblems.solution import Solution
from mpdist.methods.working_set.workspace import Workspace

#: The part begins with the atoms that have this share of the norm of an unfinished x.
_BULK = 0.99
#: It takes in half as many atoms as it has, or at least so many.
_FEWEST = 32
#: From this share on, one solution on all costs less than the few that would lead there.
_NEARLY_ALL = 0.7
#: It is expected to end at so many times the columns that it begins with, and at no fewer than this.
_GROWTH, _SMALLEST = 2, 128
#: Atoms matter from this share of their bound on, as the next solution may take them beyond it.
_NEAR = 0.8
#: The part drops those that do not matter at most so many times, or they could come and go for ever.
_MOST_DROPS = 6
#: With up to so many columns in use, the next round goes on with the dense method and tries no other.
_MOST_KEPT = 1000


def _bulk(space: Workspace, x: Array) -> Array:
    """Whether each atom is among the large ones."""
    sizes = space.atoms.sizes(x)
    order = np.argsort(-sizes, kind="stable")
    before, large = np.cumsum(sizes[order]) - sizes[order], np.zeros(len(sizes), bool)
    large[order[before < _BULK * sizes.sum()]] = True
    return large


def likely_size(space: Workspace, x: Array) -> int:
    return min(len(space), max(_SMALLEST, _GROWTH * int(_bulk(space, x)[space.atoms.labels].sum())))


def can_go_on(space: Workspace, x: Array) -> bool:
    """From the dense solution of an earlier round."""
    return (used := int(np.count_nonzero(x))) <= _MOST_KEPT and space.fits(_GROWTH * used)


def _first_part(space: Workspace, x: Array, aside: Indices | None) -> Array:
    def atoms_of(indices: Indices) -> Array:
        labels = space.atoms.labels[np.isin(space.indices, indices)]
        return np.isin(np.arange(space.atoms.count), labels)

    if space.core is not None:  # That of the last problem, with its factors.
        return atoms_of(space.core.indices)
    if aside is None:
        return _bulk(space, x)
    part, used = ~atoms_of(aside), space.atoms.sizes(x) > 0
    fits = space.fits(int(part[space.atoms.labels].sum()))
    return part if fits and part.sum() <= 3 * used.sum() + _SMALLEST else used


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
        chosen |= chosen.mean() > _NEARLY_ALL and space.dense_fits
        places = np.flatnonzero(chosen[labels])
        if space.core is None or not np.array_equal(space.core.indices, space.indices[places]):
            space.core = space.narrowed(places)
        space.core.eps = space.eps
        found = factorised(space.core, x[places])
        x, space.eps = scattered(found.x, places, len(space)), found.eps
        scores, shares = _scores(space, found, one_sided)
        violators, mattering = (
            int((shares[~chosen] > 1).sum()),
            _mattering(space, x, shares * chosen),
        )
        if not violators:
            break
        marked = np.flatnonzero((shares > _NEAR) & ~chosen)
        marked = marked[np.lexsort([-scores[marked], shares[marked] <= 1])]
        room = min(max(_FEWEST, int(chosen.sum()) // 2), _FEWEST + 2 * violators)
        if turn < _MOST_DROPS and found.value is not None:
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
    """As a pass would score the held atoms, and the highest share of a floor that each comes to."""
    scores, shares = np.zeros((2, space.atoms.count))
    for vector, floor, _ in found.queries:
        products = space.columns.adjoint(vector)
        prices = space.atoms.sizes(np.maximum(products, 0) if one_sided else products)
        scores = np.maximum(scores, (prices > _NEAR * floor) * prices / (norm(vector, 2) or 1))
        shares = np.maximum(shares, prices / max(floor, 1e-100))
    return scores, shares


def _mattering(space: Workspace, x: Array, shares: Vector) -> Array:
    """The atoms in use, and up to as many of the others that are nearest to their bound."""
    used = space.atoms.sizes(x) > 0
    near = np.flatnonzero(~used & (shares > _NEAR))
    used[near[np.argsort(-shares[near], kind="stable")[: _FEWEST + int(used.sum())]]] = True
    return used
