"""Sweeps of coordinate descent, each from a point extrapolated along the last step.

An extrapolated point is often worse than the last, since it leaves zeros and crosses them. The sweep
puts that right, so it is judged only afterwards, and the momentum starts afresh if the value has risen.

The order of the columns is the quickest where only neighbours are correlated. Where all share a factor,
any fixed order is slower than a random one by a factor of ten or more. So a slow run is shuffled.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mpdist._arrays import Array, dot
from mpdist.functions.atomic import SeparableNorm
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import Columns, Shape
from mpdist.methods.working_set.effort import Effort

#: After so many sweeps, other atoms may matter more.
_MOST_SWEEPS = 100
#: The momentum begins at the first share. A long run means ill-conditioning, for which it rises to 1,
#: and is a half after so many sweeps.
_MOMENTUM, _PATIENCE = 0.45, 16
#: A run is slow if so many sweeps do not reduce the violation to this share.
_WINDOW, _SLOW = 4, 0.5
#: At this violation, even a sweep that overshoots is taken whole, for the sake of its exact zeros.
_SLIGHT = 0.01

#: The factor by which lam is to change, given the change of the image so far, and lam.
Retune: TypeAlias = Callable[[Array, float], float]


class Move(NamedTuple):
    """A point or a step, and the change of B·x that goes with it."""

    x: Array
    image: Array

    def plus(self, length: float, step: "Move") -> "Move":
        return Move(self.x + length * step.x, self.image + length * step.image)

    def minus(self, other: "Move") -> "Move":
        return Move(self.x - other.x, self.image - other.image)


class Sweeps:
    """Minimises a `Model` of these columns, from the start that its slopes belong to."""

    def __init__(
        self,
        columns: Columns,
        shape: Shape,
        atoms: SeparableNorm,
        penalty: Penalty,
        slopes: Array,
        start: Array,
    ) -> None:
        self._model, self._cost, self._in_turn = columns.model(shape), columns.cost, columns.in_turn
        self._atoms, self.penalty, self._slopes = atoms, penalty, slopes
        self._weights = shape.weights
        self._start = Move(start, np.zeros(columns.length, start.dtype))
        self.shuffled = False

    def _along(self, at: Move, step: Move) -> tuple[float, float]:
        """The slope and the curvature of the smooth part."""
        weighted = step.image if self._weights is None else self._weights * step.image
        return dot(weighted, at.image) - dot(self._slopes, step.x), dot(weighted, step.image)

    def _norm_rise(self, x: Array, other: Array) -> float:
        return self.penalty.lam * float((self._atoms.sizes(other) - self._atoms.sizes(x)).sum())

    def run(
        self, violation: float, trend: Move | None, effort: Effort, retune: Retune | None = None
    ) -> Move:
        """Until a sweep finds no atom that violates lam by this share, and lam has come to rest."""
        best, streak, seen = self._start, 0, []
        coasts = self._in_turn or not self.penalty.nonnegative
        at = self._following(trend) if trend and coasts else best
        for sweep in range(_MOST_SWEEPS):
            swept = self._model.sweep(
                self._slopes, self.penalty, *at, sweep if self.shuffled else None
            )
            effort.spend(2 * self._cost)
            whole, found = Move(swept.x, swept.image), swept.violation / self.penalty.lam
            new = whole if self._in_turn else self._damped(at, whole.minus(at))
            factor = retune(new.image, self.penalty.lam) if retune else 1.0
            if found <= violation and abs(factor - 1) <= violation / 4:
                return whole if found < _SLIGHT else new
            seen.append(found if abs(factor - 1) < 0.1 else math.inf)
            self.shuffled |= len(seen) > _WINDOW and found > _SLOW * seen[-1 - _WINDOW]
            slope, bend = self._along(best, step := new.minus(best))
            if at is not best and slope + bend / 2 + self._norm_rise(best.x, new.x) > 0:
                at, streak = best, 0
            else:
                best, streak = new, streak + 1
                momentum = min(
                    (streak - 1) / (streak + 1), max(_MOMENTUM, streak / (streak + _PATIENCE))
                )
                at = best.plus(momentum, step) if momentum and coasts else best
                if sweep + 1 < _MOST_SWEEPS:
                    self.penalty = self.penalty._replace(lam=factor * self.penalty.lam)
            if effort.is_spent:
                break
        return best

    def _following(self, trend: Move) -> Move:
        """As far along it as would be best if the penalty were linear."""
        x = self._start.x
        sizes = self._atoms.sizes(x)[self._atoms.labels]
        used = Move(trend.x * (sizes > 0), trend.image)
        slope = self.penalty.lam * dot(x / np.where(sizes, sizes, 1), used.x) - dot(
            self._slopes, used.x
        )
        bend = self._along(self._start, trend)[1]
        return self._start.plus(min(max(-slope / bend, -1.0), 1.0), trend) if bend else self._start

    def _damped(self, at: Move, step: Move) -> Move:
        """As far along as is best, if the penalty is taken to be its chord."""
        slope, bend = self._along(at, step)
        slope += self._norm_rise(at.x, at.x + step.x)
        return at.plus(1.0 if bend <= -slope else max(0.0, -slope / bend) if bend else 0.0, step)
