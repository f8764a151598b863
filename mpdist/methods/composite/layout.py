"""A sum of terms as a saddle-point problem: (48) of He, Juditsky and Nemirovski.

One term of each stretch of x enters through its prox mapping. A loss enters through its conjugate. Any
other term gets a copy of its argument, which the exact penalty ρ·‖copy − Bx − c‖₂ ties to x.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Vector, dot, norm
from mpdist.errors import InputError
from mpdist.geometry.base import Geometry, Point
from mpdist.methods.composite import conditional_gradient
from mpdist.problems.composite.constraints import Ball, Box
from mpdist.problems.composite.custom import Custom
from mpdist.problems.composite.maps import end_to_end
from mpdist.problems.composite.model import Model
from mpdist.problems.composite.penalties import L1, Nuclear
from mpdist.problems.composite.term import Piece, Term
from mpdist.problems.saddle import Blocks, Evaluation, Field


class _Part(NamedTuple):
    place: slice
    #: Takes the point to move from, the step, and the current point.
    prox: Callable[[Vector, float, Vector], Vector]
    weight: float = 1.0


class _Separable(Geometry):
    """½Σ weight·‖part‖₂², with a function of its own on each part."""

    order, radius = 2.0, 0.5

    def __init__(self, size: int, parts: Sequence[_Part], *, weighted: bool) -> None:
        super().__init__(size)
        self._parts, self._weighted = parts, weighted

    def point(self, value: Vector) -> Point:
        return Point(value, value, 0.0)

    def prox(self, z: Point, field: Vector, step: float) -> Point:
        w = np.empty(self.size) if self._weighted else z.value - step * field
        for place, prox, weight in self._parts:
            moved = z.value[place] - step / weight * field[place] if self._weighted else w[place]
            w[place] = prox(moved, step / weight, z.value[place])
        return self.point(w)

    def norm(self, v: Vector) -> float:
        if not self._weighted:
            return norm(v, 2)
        return float(
            np.sqrt(sum(weight * dot(v[place], v[place]) for place, _, weight in self._parts))
        )

    def distance(self, z: Point, w: Point) -> float:
        return self.norm(z.value - w.value) ** 2 / 2


def _is_equation(term: Term) -> bool:
    return isinstance(term, Ball) and not term.radius


def _follows(first: Piece, second: Piece) -> bool:
    """Whether the second's prox mapping after the first's is that of their sum."""
    if first.on != second.on or first.offset.any() or second.offset.any():
        return False
    round_ = isinstance(second.term, Ball) and second.term.p == 2
    return (round_ and first.term._homogeneous) or (
        isinstance(first.term, L1) and isinstance(second.term, Box)
    )


class Layout:
    def __init__(self, model: Model, *, inexact: bool) -> None:
        self.whole, self._inexact, pieces = model, inexact, model.pieces
        self._groups: list[list[int]] = []
        taken = np.zeros(model.shape[1], bool)
        direct = [i for i, p in enumerate(pieces) if p.direct]

        # An oracle's term has no other place. A constraint here is met exactly.
        def precedence(i: int) -> tuple[bool, bool, bool]:
            term = pieces[i].term
            joined = any(_follows(pieces[i], pieces[j]) for j in direct)
            return not term._by_oracle, not joined, term._loss or not term._constraint

        for i in sorted(direct, key=lambda i: (*precedence(i), pieces[i].term._loss)):
            if not taken[pieces[i].on].any():
                taken[pieces[i].on] = True
                self._groups.append([i, *[j for j in direct if _follows(pieces[i], pieces[j])][:1]])
            elif pieces[i].term._by_oracle:
                raise InputError(
                    "two terms that are given by their lmo must not share entries of x"
                )
        #: The pieces that act on x itself, and the others, which have dual variables.
        self.primal = [i for group in self._groups for i in group]
        #: Where a box keeps x away from 0, the slope of the norm that goes with it is its steepest.
        self.tilts = {
            i: 1e100 * pieces[j].term._prox(pieces[j].offset, 1.0)
            for i, j in (group for group in self._groups if len(group) == 2)
        }
        self.dual = [i for i in range(len(pieces)) if i not in self.primal]
        self.model = model.only(self.dual)
        #: Of the dual pieces, by their place among those: the penalised ones, and the copied ones.
        self.tied = [k for k, piece in enumerate(self.model.pieces) if not piece.term._loss]
        copied = [k for k in self.tied if not _is_equation(self.model.pieces[k].term)]
        lengths = [len(self.model.pieces[k].offset) for k in copied]
        self.copies = dict(zip(copied, end_to_end(lengths), strict=True))
        self.copy_size = sum(lengths)

    def prox(self, term: Term, v: Vector, step: float, current: Vector) -> Vector:
        if isinstance(term, Custom) and term._by_oracle:
            return conditional_gradient.prox(term, v, step, current)
        if self._inexact and isinstance(term, Nuclear):
            return conditional_gradient.shrunk(v.reshape(term.shape), step * term.weight)
        return term._prox(v, step)

    def inside(self, x: Vector) -> Vector:
        """A start that the terms of x itself allow."""
        x = x.copy()
        for term, _, offset, on in (self.whole.pieces[i] for i in self.primal):
            if isinstance(term, Custom) and term._by_oracle:
                x[on] = term._vertex(-x[on] - offset) - offset
            elif term._constraint:
                x[on] = term._prox(x[on] + offset, 1.0) - offset
        return x

    def _primal_part(self, group: list[int]) -> _Part:
        pieces = [self.whole.pieces[i] for i in group]

        def prox(v: Vector, step: float, current: Vector) -> Vector:
            for piece in pieces:
                shift = piece.offset if piece.term.c is not None else 0.0
                v = self.prox(piece.term, v + shift, step, current + shift) - shift
            return v

        return _Part(pieces[0].on, prox)

    def form(self, norms: Sequence[float], penalties: Sequence[float]) -> Field:
        """Each dual variable is measured in units in which its map has the norm 1."""
        radii, duals, copies = dict(zip(self.tied, penalties, strict=True)), [], []
        for k, (piece, rows) in enumerate(zip(self.model.pieces, self.model.rows, strict=True)):
            move = Ball(radii[k])._prox if k in radii else piece.term._dual_prox
            duals.append(_Part(rows, lambda v, step, _, move=move: move(v, step), norms[k] ** 2))  # type: ignore[misc]
            if k in self.copies:
                copies.append(_Part(self.copies[k], partial(self.prox, piece.term), norms[k] ** -2))
        geometries = (
            _Separable(
                self.model.shape[1], list(map(self._primal_part, self._groups)), weighted=False
            ),
            _Separable(self.model.shape[0], duals, weighted=True),
            _Separable(self.copy_size, copies, weighted=True),
        )
        return _Form(self, geometries)


class _Form(Field):
    def __init__(self, layout: Layout, geometries: tuple[Geometry, ...]) -> None:
        self._layout, self.geometries = layout, geometries

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        layout = self._layout
        of_y, of_copies = -layout.model.offset - at.ax, np.empty(layout.copy_size)
        for k, place in layout.copies.items():
            of_y[layout.model.rows[k]] += z[2][place]
            of_copies[place] = -z[1][layout.model.rows[k]]
        return at.aty, of_y, of_copies
