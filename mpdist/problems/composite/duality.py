"""From a method's dual point to a lower bound.

For any y with Σ Bᵢᵀyᵢ = 0, the optimum is at least Σ (cᵢᵀyᵢ − fᵢ*(yᵢ)). A method's y misses that
a little. Terms of x itself take up what is left, and then all of y shrinks until every conjugate is
finite. Total variation can take up whatever sums to 0.
"""

import math

import numpy as np

from mpdist._arrays import Vector, dot
from mpdist.problems.composite.maps import Differences
from mpdist.problems.composite.model import Model
from mpdist.problems.composite.term import Uptake


class Duality:
    def __init__(self, model: Model) -> None:
        self._model, pieces = model, model.pieces
        open_ = np.ones(model.shape[1], bool)
        #: The pieces that take up the rest, in that order.
        self.takers: list[int] = []
        ranks = {i: p.term._uptake for i, p in enumerate(pieces) if p.direct and p.term._uptake}
        for index in sorted(ranks, key=lambda i: -ranks[i]):
            if open_[pieces[index].on].any():
                self.takers.append(index)
                open_[pieces[index].on] = False
        self._smoothers = []
        for index, piece in enumerate(pieces):
            if isinstance(piece.map, Differences) and piece.term._uptake and open_[piece.on].all():
                self._smoothers.append(index)
                open_[piece.on] = False
        self.possible = not open_.any() and all(piece.term._conjugable for piece in pieces)
        if self.possible and self._smoothers:
            self._find_shifts()

    def _find_shifts(self) -> None:
        """For each smoothed stretch, a change of y that alters the sum of Σ Bᵢᵀyᵢ over it."""
        model, self._shifts = self._model, []
        lengths = [len(piece.offset) for piece in model.pieces]
        free = np.repeat(
            [p.term._uptake != Uptake.NONE and not p.direct for p in model.pieces], lengths
        )
        for index in self._smoothers:
            constant = np.zeros(model.shape[1])
            constant[model.pieces[index].on] = 1
            shift = model.apply(constant) * free
            self._shifts.append((shift, model.adjoint(shift)))
        self._effects = np.array([self._sums(back) for _, back in self._shifts]).T
        self.possible = bool(np.linalg.matrix_rank(self._effects) == len(self._smoothers))

    def _sums(self, g: Vector) -> list[float]:
        return [float(g[self._model.pieces[index].on].sum()) for index in self._smoothers]

    def bound(self, y: Vector, g: Vector) -> tuple[Vector, float]:
        """A feasible dual point near y, and what it proves, given g = Σ Bᵢᵀyᵢ."""
        model, y, g = self._model, y.copy(), g.copy()
        for index, (piece, rows) in enumerate(zip(model.pieces, model.rows, strict=True)):
            # Another norm of x itself takes what it can for nothing.
            if (
                piece.direct
                and piece.term._homogeneous
                and index not in self.takers
                and not piece.offset.any()
            ):
                change = piece.term._dual_prox(y[rows] - g[piece.on], 0.0) - y[rows]
                y[rows] += change
                g[piece.on] += change
        if self._smoothers:
            for amount, (shift, back) in zip(
                np.linalg.solve(self._effects, self._sums(g)), self._shifts, strict=True
            ):
                y -= amount * shift
                g -= amount * back
        for index in *self._smoothers, *self.takers:
            piece, rows = model.pieces[index], model.rows[index]
            y[rows] -= (
                piece.map.preimage(g[piece.on])
                if isinstance(piece.map, Differences)
                else g[piece.on]
            )
            g[piece.on] = 0
        parts = [(piece.term, rows) for piece, rows in zip(model.pieces, model.rows, strict=True)]
        if (gauge := max(term._gauge(y[rows]) for term, rows in parts)) == math.inf:
            return y, -math.inf
        y /= max(1.0, gauge)
        return y, dot(model.offset, y) - sum(term._conjugate(y[rows]) for term, rows in parts)
