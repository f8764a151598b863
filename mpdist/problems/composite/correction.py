"""The least change of y that makes Σ Bᵢᵀyᵢ vanish, to rounding, on the entries where x is free."""

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from mpdist._arrays import Array, Vector, norm
from mpdist.problems.composite.stack import TermStack

#: What may be left of an entry of that sum, as a share of the sizes of its summands.
_ROUNDING = 1e-12
_PROBES = 8


def corrected(
    stack: TermStack, y: Vector, g: Vector, free: Array, effort: int
) -> tuple[Vector, Vector] | None:
    """The new y and g, or None if so many products were not enough."""
    solver = _direct if stack.is_held else _iterative
    for _ in range(3):
        freedom = np.concatenate([_freedom(f.absorption > 0, own) for f, own in stack.paired(y)])
        change, sizes = solver(stack, freedom, -g[free], free, effort)
        moved = y + freedom * change
        # An entry that has lost its sign goes to 0, and stays there in the next round.
        y = np.concatenate(
            [own if f.absorption else f.into_cone(own) for f, own in stack.paired(moved)]
        )
        g = stack.adjoint(y)
        # Where only y = 0 will do, all that is left of y is rounding error, and so no smaller than g.
        left = min(np.sqrt(len(y)), norm(y[freedom > 0] / freedom[freedom > 0], 2))
        if (np.abs(g[free]) <= _ROUNDING * left * sizes).all():
            return y, g * ~free
    return None


def _freedom(any_sign: bool, y: Vector) -> Vector:
    """How far each entry may move. One that must keep its sign moves in proportion to itself."""
    return np.full(len(y), norm(y, 2) / np.sqrt(len(y))) if any_sign else np.abs(y)


def _direct(
    stack: TermStack, freedom: Vector, wanted: Vector, free: Array, effort: int
) -> tuple[Vector, Vector]:
    """The least change, in units of `freedom`, and the norms of the columns in those units."""
    moving = np.flatnonzero(freedom)
    matrix = stack.dense[np.ix_(moving, free)] * freedom[moving, None]
    sizes, change = np.linalg.norm(matrix, axis=0), np.zeros(len(freedom))
    if len(moving):
        units = np.where(sizes, sizes, 1)
        options = {"cond": 1e-13, "lapack_driver": "gelsy"}
        change[moving] = scipy.linalg.lstsq((matrix / units).T, wanted / units, **options)[0]
    return change, sizes


def _iterative(
    stack: TermStack, freedom: Vector, wanted: Vector, free: Array, effort: int
) -> tuple[Vector, Vector]:
    probes = np.random.default_rng(0).standard_normal((_PROBES, len(freedom))) * freedom
    images = stack.full_pass(np.zeros((0, len(free))), probes)[1]
    sizes = np.linalg.norm(images[:, free], axis=0) / np.sqrt(_PROBES)
    units = np.where(sizes, sizes, 1)

    def transposed(v: Vector) -> Vector:
        x = np.zeros(len(free))
        x[free] = v / units
        return freedom * stack.apply(x)

    system = scipy.sparse.linalg.LinearOperator(
        (len(wanted), len(freedom)),
        lambda change: stack.adjoint(freedom * change)[free] / units,
        transposed,
        dtype=float,
    )
    goal = 0.3 * _ROUNDING * np.sqrt(len(freedom)) / (norm(wanted / units, 2) or 1.0)
    limits = {"atol": 1e-16, "btol": min(goal, 0.1), "conlim": 0, "iter_lim": max(1, effort // 6)}
    return scipy.sparse.linalg.lsqr(system, wanted / units, **limits)[0], sizes
