"""A sum of terms as a saddle-point problem: (48) of He, Juditsky and Nemirovski.

One term of each stretch of x enters through its prox mapping. A loss enters through its conjugate. Any
other term gets a copy of its argument, which the exact penalty ρ·‖copy − Bx − c‖₂ ties to x.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mpdist._arrays import Vector
from mpdist.errors import InputError
from mpdist.functions.ball import NormBall
from mpdist.functions.base import Function
from mpdist.functions.l2 import L2Norm
from mpdist.functions.public.term import PlacedTerm
from mpdist.geometry.base import Geometry
from mpdist.geometry.euclidean import Separable, Stretch
from mpdist.geometry.rank_one import RankOneMetric
from mpdist.matrix.maps import end_to_end
from mpdist.methods.composite import conditional_gradient
from mpdist.problems.composite.stack import TermStack
from mpdist.problems.saddle.form import Blocks, Evaluation, Field


def _follows(first: PlacedTerm, second: PlacedTerm) -> bool:
    """Whether the second's prox mapping after the first's is that of their sum."""
    alike = first.on == second.on and not (first.offset.any() or second.offset.any())
    return alike and second.function.composes_after(first.function)


def dual_stretch(f: Function, place: slice, weight: float = 1.0) -> Stretch:
    """The dual variable of a loss."""
    return Stretch(place, lambda v, step, _: f.dual_prox(v, step), weight)


class Splitting:
    """Which terms act on x itself, and which get dual variables and copies."""

    def __init__(self, stack: TermStack, direction: Vector | None, *, inexact: bool) -> None:
        self._direction = direction
        self.whole, self._inexact, terms = stack, inexact, stack.terms
        self._groups: list[list[int]] = []
        taken = np.zeros(stack.shape[1], bool)
        direct = [i for i, term in enumerate(terms) if term.direct]

        # An oracle's term has no other place. A constraint here is met exactly.
        def precedence(i: int) -> tuple[bool, bool, bool]:
            term = terms[i]
            joined = any(_follows(terms[i], terms[j]) for j in direct)
            return term.function.has_prox, not joined, not term.function.is_constraint

        for i in sorted(direct, key=lambda i: (*precedence(i), terms[i].is_loss)):
            if not taken[terms[i].on].any():
                taken[terms[i].on] = True
                self._groups.append([i, *[j for j in direct if _follows(terms[i], terms[j])][:1]])
            elif not terms[i].function.has_prox:
                raise InputError(
                    "two terms that are given by their lmo must not share entries of x"
                )
        #: The terms that act on x itself, and the others, which have dual variables.
        self.primal = [i for group in self._groups for i in group]
        #: Where a box keeps x away from 0, the slope of the norm that goes with it is its steepest.
        self.tilts = {
            i: 1e100 * terms[j].function.prox(terms[j].offset, 1.0)
            for i, j in (group for group in self._groups if len(group) == 2)
        }
        self.dual = [i for i in range(len(terms)) if i not in self.primal]
        self.mapped = stack.only(self.dual)
        #: Of the dual terms, by their place among those: the penalised ones, and the copied ones.
        self.tied = [k for k, term in enumerate(self.mapped.terms) if not term.is_loss]
        copied = [k for k in self.tied if not self.mapped.terms[k].function.is_equation]
        lengths = [len(self.mapped.terms[k].offset) for k in copied]
        self.copies = dict(zip(copied, end_to_end(lengths), strict=True))
        self.copy_size = sum(lengths)
        self._primal_stretches = [self._primal_stretch(group) for group in self._groups]

    def _prox(self, f: Function, v: Vector, step: float, current: Vector) -> Vector:
        if not f.has_prox:
            return conditional_gradient.prox(f, v, step, current)
        if self._inexact and f.norm and f.norm.matrix_shape:
            return conditional_gradient.shrunk(v.reshape(f.norm.matrix_shape), step * f.weight)
        return f.prox(v, step)

    def inside(self, x: Vector) -> Vector:
        """A start that the terms of x itself allow."""
        x = x.copy()
        for f, _, offset, on, _ in (self.whole.terms[i] for i in self.primal):
            if not f.has_prox:
                x[on] = f.linear_minimiser(-x[on] - offset) - offset
            elif f.is_constraint:
                x[on] = f.prox(x[on] + offset, 1.0) - offset
        return x

    def _primal_stretch(self, group: list[int]) -> Stretch:
        terms = [self.whole.terms[i] for i in group]
        shifts = [term.offset if term.offset.any() else 0.0 for term in terms]

        def prox(v: Vector, step: float, current: Vector) -> Vector:
            for term, shift in zip(terms, shifts, strict=True):
                v = self._prox(term.function, v + shift, step, current + shift) - shift
            return v

        return Stretch(terms[0].on, prox)

    def form(self, norms: Sequence[float], penalties: Sequence[float]) -> Field:
        """Each dual variable is measured in units in which its map has the norm 1."""
        radii, duals, copies = dict(zip(self.tied, penalties, strict=True)), [], []
        for k, (term, rows) in enumerate(zip(self.mapped.terms, self.mapped.rows, strict=True)):
            if k in radii:
                ball = NormBall(L2Norm(len(term.offset)), radii[k])
                duals.append(Stretch(rows, partial(self._prox, ball), norms[k] ** 2))
            else:
                duals.append(dual_stretch(term.function, rows, norms[k] ** 2))
            if k in self.copies:
                prox = partial(self._prox, term.function)
                copies.append(Stretch(self.copies[k], prox, norms[k] ** -2))
        (rows_in_all, size), primal = self.mapped.shape, self._primal_stretches
        sides = Separable(size, primal), Separable(rows_in_all, duals)
        of_x = sides[0] if self._direction is None else RankOneMetric(sides[0], self._direction)
        return _Form(self, (of_x, sides[1], Separable(self.copy_size, copies)))


class _Form(Field):
    def __init__(self, splitting: Splitting, geometries: tuple[Geometry, ...]) -> None:
        self._splitting, self.geometries = splitting, geometries

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        splitting = self._splitting
        of_y, of_copies = -splitting.mapped.offset - at.ax, np.empty(splitting.copy_size)
        for k, place in splitting.copies.items():
            of_y[splitting.mapped.rows[k]] += z[2][place]
            of_copies[place] = -z[1][splitting.mapped.rows[k]]
        return at.aty, of_y, of_copies
