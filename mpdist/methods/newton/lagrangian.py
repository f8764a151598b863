"""One iteration of the proximal method of multipliers, by a semismooth Newton method.

It minimises, over the move d of x,

    linearᵀd + Σᵢ (Moreau envelope of fᵢ/σᵢ)(zᵢ + Bᵢd + yᵢ/σᵢ)·σᵢ + ½Σⱼ dampingⱼ·dⱼ²,

whose gradient holds the next dual variables. Newton's method does not mind how the columns are scaled or
correlated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mpdist._arrays import Array, Vector, dot
from mpdist.functions.public.term import PlacedTerm
from mpdist.methods.linear_algebra import cholesky
from mpdist.problems.dense import Posed

#: The most Newton steps in one iteration, and the most trials in one line search.
_STEPS, _TRIALS = 40, 40
#: An iteration ends when the error left is this share of the square of the move that it makes.
_INEXACTNESS = 1e-3


class Iteration(NamedTuple):
    x: Vector
    duals: list[Vector]
    steps: int
    converged: bool
    #: The squared move of each dual variable, and then of x, in the units of the objective.
    moves: list[float]


class Lagrangian:
    def __init__(
        self,
        posed: Posed,
        x: Vector,
        duals: Sequence[Vector],
        sigmas: Sequence[float],
        damping: Vector,
    ) -> None:
        self._terms, self._linear = posed
        self._x, self._duals, self._sigmas, self._damping = x, duals, sigmas, damping

    def minimised(self) -> Iteration:
        # The arguments are updated by small changes, which spares them the rounding of a large x.
        arguments = [t.map.apply(self._x[t.on]) + t.offset for t in self._terms]
        move, duals = np.zeros(len(self._x)), self._following(arguments)
        for step in range(1, _STEPS + 1):
            gradient = self._linear + self._damping * move
            for term, y in zip(self._terms, duals, strict=True):
                gradient[term.on] += term.map.adjoint(y)
            if (factor := cholesky(self._hessian(arguments))) is None:
                break
            direction = -lapack.dpotrs(factor, gradient)[0]
            if not (decrement := -dot(gradient, direction)) > 0:
                return Iteration(self._x + move, duals, step, True, self._moves(move, duals))
            changes = [t.map.apply(direction[t.on]) for t in self._terms]
            length, duals = self._searched(arguments, changes, duals, direction, decrement)
            move = move + length * direction
            arguments = [z + length * change for z, change in zip(arguments, changes, strict=True)]
            if decrement <= _INEXACTNESS * sum(moves := self._moves(move, duals)):
                return Iteration(self._x + move, duals, step, True, moves)
        return Iteration(self._x + move, duals, step, False, self._moves(move, duals))

    def _following(self, arguments: Sequence[Vector]) -> list[Vector]:
        parts = zip(self._terms, self._duals, self._sigmas, arguments, strict=True)
        return [term.function.dual_prox(y + sigma * z, sigma) for term, y, sigma, z in parts]

    def _moves(self, move: Vector, duals: Sequence[Vector]) -> list[float]:
        parts = zip(duals, self._duals, self._sigmas, strict=True)
        of_duals = [dot(new - old, new - old) / sigma for new, old, sigma in parts]
        return [*of_duals, dot(move, self._damping * move)]

    def _hessian(self, arguments: Sequence[Vector]) -> Array:
        hessian = np.diag(self._damping).T
        parts = zip(self._terms, self._duals, self._sigmas, arguments, strict=True)
        for term, y, sigma, z in parts:
            hessian[term.on, term.on] += sigma * _curvature(term, z + y / sigma, 1 / sigma)
        return hessian

    def _searched(
        self,
        arguments: Sequence[Vector],
        changes: Sequence[Vector],
        duals: Sequence[Vector],
        direction: Vector,
        decrement: float,
    ) -> tuple[float, list[Vector]]:
        """A length at which the slope has nearly vanished, and the duals there.

        It goes by the slope, which rounding spares long after it has hidden the change in value.
        """
        damped = dot(direction, self._damping * direction)

        def slope(length: float) -> tuple[float, list[Vector]]:
            new = self._following(
                [z + length * dz for z, dz in zip(arguments, changes, strict=True)]
            )
            rise = sum(dot(a - b, dz) for a, b, dz in zip(new, duals, changes, strict=True))
            return rise + length * damped - decrement, new

        (low, below), (high, above), length = (0.0, -decrement), (np.inf, 0.0), 1.0
        for trial in range(_TRIALS):
            at, (value, found) = length, slope(length)
            if abs(value) <= 0.05 * decrement:
                break
            if value < 0:
                low, below = length, value
            else:
                high, above = length, value
            if high == np.inf:
                length *= 4
            else:
                # The secant falls short where the slope bends sharply, so it takes turns with halving.
                length = low + (high - low) * below / (below - above)
                if trial % 2:
                    length = np.sqrt(max(length, low) * high)
        else:
            return low, slope(low)[1]
        return at, found


def _curvature(term: PlacedTerm, v: Vector, step: float) -> Array:
    """Bᵀ(I − J)B, where J is the derivative of the prox mapping."""
    derivative = term.function.prox_derivative(v, step)
    if term.function.is_entrywise:
        slopes = 1 - derivative(np.ones((1, len(v))))[0]
        if term.direct:
            return np.diag(slopes)
        active = np.flatnonzero(slopes > 0)
        rows = term.map.dense()[active] * np.sqrt(slopes[active, None])
        return np.asarray(rows.T @ rows)
    columns = term.map.dense().T
    changed = columns - derivative(columns)
    return np.asarray(changed if term.direct else changed @ columns.T)
