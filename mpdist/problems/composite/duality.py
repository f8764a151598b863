"""From a method's dual point to a lower bound.

For any y with Σ Bᵢᵀyᵢ = 0, the optimum is at least Σ (cᵢᵀyᵢ − fᵢ*(yᵢ)). A method's y misses that
a little. Terms of x itself absorb what is left, and then all of y shrinks until every conjugate is
finite. Total variation can absorb whatever sums to 0.
"""

import math
from typing import Self

import numpy as np

from mpdist._arrays import Vector, dot
from mpdist.matrix.maps import Differences
from mpdist.problems.composite.stack import TermStack


class Duality:
    def __init__(self, stack: TermStack) -> None:
        self._stack, terms = stack, stack.terms
        open_ = np.ones(stack.shape[1], bool)
        #: The terms that absorb the rest, in that order.
        self._absorbers: list[int] = []
        ranks = {
            i: t.function.absorption
            for i, t in enumerate(terms)
            if t.direct and t.function.absorption
        }
        for index in sorted(ranks, key=lambda i: -ranks[i]):
            if open_[terms[index].on].any():
                self._absorbers.append(index)
                open_[terms[index].on] = False
        self._smoothers = []
        for index, term in enumerate(terms):
            if (
                isinstance(term.map, Differences)
                and term.function.absorption
                and open_[term.on].all()
            ):
                self._smoothers.append(index)
                open_[term.on] = False
        self._possible = not open_.any() and all(term.function.has_conjugate for term in terms)
        if self._possible and self._smoothers:
            self._find_shifts()

    @classmethod
    def of(cls, stack: TermStack) -> Self | None:
        """None if these terms give no bound. Finding that out may take products."""
        duality = cls(stack)
        return duality if duality._possible else None

    def _find_shifts(self) -> None:
        """For each smoothed stretch, a change of y that alters the sum of Σ Bᵢᵀyᵢ over it."""
        stack, self._shifts = self._stack, []
        lengths = [len(term.offset) for term in stack.terms]
        free = np.repeat(
            [bool(t.function.absorption) and not t.direct for t in stack.terms], lengths
        )
        for index in self._smoothers:
            constant = np.zeros(stack.shape[1])
            constant[stack.terms[index].on] = 1
            shift = stack.apply(constant) * free
            self._shifts.append((shift, stack.adjoint(shift)))
        self._effects = np.array([self._sums(back) for _, back in self._shifts]).T
        self._possible = bool(np.linalg.matrix_rank(self._effects) == len(self._smoothers))

    def _sums(self, g: Vector) -> list[float]:
        return [float(g[self._stack.terms[index].on].sum()) for index in self._smoothers]

    def bound(self, y: Vector, g: Vector) -> tuple[Vector, float]:
        """A feasible dual point near y, and what it proves, given g = Σ Bᵢᵀyᵢ."""
        stack, y, g = self._stack, y.copy(), g.copy()
        for index, (term, rows) in enumerate(zip(stack.terms, stack.rows, strict=True)):
            # Another norm of x itself absorbs what it can for nothing.
            if (
                term.direct
                and term.function.norm
                and index not in self._absorbers
                and not term.offset.any()
            ):
                change = term.function.dual_prox(y[rows] - g[term.on], 0.0) - y[rows]
                y[rows] += change
                g[term.on] += change
        if self._smoothers:
            for amount, (shift, back) in zip(
                np.linalg.solve(self._effects, self._sums(g)), self._shifts, strict=True
            ):
                y -= amount * shift
                g -= amount * back
        for index in *self._smoothers, *self._absorbers:
            term, rows = stack.terms[index], stack.rows[index]
            y[rows] -= (
                term.map.preimage(g[term.on]) if isinstance(term.map, Differences) else g[term.on]
            )
            g[term.on] = 0
        if (scale := max(f.dual_scale(own) for f, own in stack.paired(y))) == math.inf:
            return y, -math.inf
        y /= max(1.0, scale)
        return y, dot(stack.offset, y) - sum(f.conjugate(own) for f, own in stack.paired(y))
