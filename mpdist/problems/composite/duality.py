"""From a method's dual point to a lower bound.

For any y with Σ Bᵢᵀyᵢ = 0, the optimum is at least Σ (cᵢᵀyᵢ − fᵢ*(yᵢ)). A method's y misses that
a little. Terms of x itself absorb what is left, and then all of y shrinks until every conjugate is
finite. Total variation absorbs whatever sums to 0, and a bound on one side whatever has the right sign.
Where x is free, nothing absorbs, and y itself must move: see `correction`.
"""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Vector, dot
from mpdist.matrix.maps import Differences
from mpdist.problems.composite.correction import corrected
from mpdist.problems.composite.stack import TermStack


class Bound(NamedTuple):
    y: Vector
    value: float


class _Shift(NamedTuple):
    """A change of y, and the change of Σ Bᵢᵀyᵢ that it causes."""

    y: Vector
    g: Vector


class Duality:
    """Making one may take a few products."""

    def __init__(self, stack: TermStack) -> None:
        self._stack, terms = stack, stack.terms
        #: The entries of x on which no term absorbs everything.
        self._open = np.ones(stack.shape[1], bool)
        self._absorbers: list[int] = []
        ranks = {i: t.function.absorption for i, t in enumerate(terms) if t.direct}
        for index in sorted(filter(ranks.get, ranks), key=lambda i: -ranks[i]):
            if self._open[terms[index].on].any():
                self._absorbers.append(index)
                self._open[terms[index].on] = False
        #: These absorb what they can for nothing: further norms, and open boxes.
        self._helpers = [
            i
            for i in ranks
            if i not in self._absorbers
            and (
                (terms[i].function.norm and not terms[i].offset.any())
                or self._open[terms[i].on].any()
            )
        ]
        self._smoothers: list[int] = []
        self._shifts: list[_Shift] = []
        self._find_smoothers()
        self._inward = self._find_inward() if self._open.any() else None

    @property
    def is_complete(self) -> bool:
        """Whether a bound takes no correction."""
        return not self._open.any() or self._inward is not None

    @property
    def is_smoothed(self) -> bool:
        """Whether on some stretch of x only total variation absorbs."""
        return bool(self._smoothers)

    def _shift_along(self, x: Vector) -> _Shift:
        terms = self._stack.terms
        free = [bool(t.function.absorption) and not t.direct for t in terms]
        y = self._stack.apply(x) * np.repeat(free, [len(t.offset) for t in terms])
        return _Shift(y, self._stack.adjoint(y))

    def _find_smoothers(self) -> None:
        """Each needs a change of y that alters the sum of Σ Bᵢᵀyᵢ over its stretch."""
        left, found = self._open.copy(), []
        for index, term in enumerate(self._stack.terms):
            if (
                isinstance(term.map, Differences)
                and term.function.absorption
                and left[term.on].all()
            ):
                found.append(index)
                left[term.on] = False
        if left.any() or not found:
            return
        self._smoothers = found
        self._shifts = [self._shift_along(constant) for constant in self._constants()]
        self._effects = np.array([self._sums(shift.g) for shift in self._shifts]).T
        if np.linalg.matrix_rank(self._effects) == len(found):
            self._open = left
        else:
            self._smoothers, self._shifts = [], []

    def _constants(self) -> list[Vector]:
        """The changes of x that total variation alone does not see."""
        whole = np.arange(self._stack.shape[1])
        stretches = (self._stack.terms[index].on for index in self._smoothers)
        return [((on.start <= whole) & (whole < on.stop)).astype(float) for on in stretches]

    def _sums(self, g: Vector) -> list[float]:
        return [float(g[self._stack.terms[index].on].sum()) for index in self._smoothers]

    def _find_inward(self) -> _Shift | None:
        """A change of y that gives every open entry the sign that its bound absorbs.

        There is one for x ≥ 0 if the columns are positively correlated, as nonnegative ones are.
        """
        signs, nothing = np.zeros(len(self._open)), np.zeros(self._stack.shape[0])
        for sign in 1.0, -1.0:
            signs[self._absorbed(nothing, sign * self._open).g == 0] = sign
        if not (signs := signs * self._open)[self._open].all():
            return None
        shift = self._shift_along(signs)
        return shift if (signs * shift.g)[self._open].min() > 0 else None

    def _absorbed(self, y: Vector, g: Vector) -> _Shift:
        y, g = y.copy(), g.copy()
        for index in self._helpers:
            term, rows = self._stack.terms[index], self._stack.rows[index]
            wanted = y[rows] - g[term.on]
            y[rows] = term.function.dual_prox(wanted, 0.0)
            g[term.on] = y[rows] - wanted
        return _Shift(y, g)

    def bound(self, y: Vector, g: Vector, effort: int = 0) -> Bound:
        """A feasible dual point near y, and what it proves, given g = Σ Bᵢᵀyᵢ.

        A correction may take `effort` products.
        """
        y, g = self._absorbed(y, g)
        if not g[self._open].any():
            return self._finished(y, g)
        bounds = [Bound(y, -math.inf)]
        if inward := self._inward:
            amount = (1 + 1e-9) * np.abs(g[self._open] / inward.g[self._open]).max()
            moved, rest = self._absorbed(y + amount * inward.y, g + amount * inward.g)
            bounds += [] if rest[self._open].any() else [self._finished(moved, rest)]
        if effort and (found := corrected(self._stack, y, g, self._open, effort)):
            bounds.append(self._finished(*found))
        return max(bounds, key=lambda bound: bound.value)

    def _finished(self, y: Vector, g: Vector) -> Bound:
        stack = self._stack
        if self._smoothers:
            amounts = np.linalg.solve(self._effects, self._sums(g))
            for amount, shift in zip(amounts, self._shifts, strict=True):
                y, g = y - amount * shift.y, g - amount * shift.g
        y, g = y.copy(), g.copy()
        for index in *self._smoothers, *self._absorbers:
            term, rows = stack.terms[index], stack.rows[index]
            smooths = isinstance(term.map, Differences)
            y[rows] -= term.map.preimage(g[term.on]) if smooths else g[term.on]  # type: ignore[attr-defined]
            g[term.on] = 0
        if (scale := max(f.dual_scale(own) for f, own in stack.paired(y))) == math.inf:
            return Bound(y, -math.inf)
        y /= max(1.0, scale)
        return Bound(y, dot(stack.offset, y) - sum(f.conjugate(own) for f, own in stack.paired(y)))
