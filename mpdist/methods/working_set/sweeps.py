"""Sweeps of coordinate descent, each from a point extrapolated along the last step.

An extrapolated point is often worse than the last, since it leaves zeros and crosses them. The sweep
puts that right, so it is judged only afterwards, and the momentum starts afresh if the value has risen.

The order of the columns is the quickest where only neighbours are correlated. Where all share a factor,
any fixed order is slower than a random one by a factor of ten or more. So a slow run is shuffled.

Momentum, multipliers and sweeps side by side are heuristics, which can diverge together. `descends`
tests their result without relying on any of them, and `run_plain` is the fallback.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mpdist._arrays import NOISE, Array, dot, norm
from mpdist.functions.atomic import SeparableNorm
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import Columns, QuadraticModel
from mpdist.methods.working_set.dominant_directions import LowRankCorrection
from mpdist.methods.working_set.effort import Effort

#: After so many sweeps, other atoms may matter more.
_MOST_SWEEPS = 100
#: Stalled: the KKT violation is still above this share of its best value in the first quarter of them.
_STALLED = 0.3
#: The momentum begins at the first share. A long run means ill-conditioning, for which it rises to 1,
#: and is a half after so many sweeps.
_MOMENTUM, _PATIENCE = 0.45, 8
#: A run is slow if so many sweeps do not reduce the violation to this share.
_WINDOW, _SLOW = 4, 0.5
#: At this violation, even a sweep that overshoots is taken whole, for the sake of its exact zeros.
_SLIGHT = 0.01
#: Beside multipliers: the most momentum, and the growth of the violation at which that starts afresh.
_MOMENTUM_WITH_MULTIPLIERS, _GROWTH = 0.55, 1.5
#: The multipliers lag if their part of the violation is so many times that of the atoms.
_LAGGING = 10
#: A run must gain this share of what the best step on a single atom is sure to gain.
_SUFFICIENT = 0.01
#: No sweep starts from an image of so many times the residual's norm, since float32 could overflow.
_DIVERGED = 1e20
#: An image that is summed from changes in float32 is off by about this share of them.
DRIFT = 1e-6
#: It is trusted while that error is below this share of the last change.
TRUSTED = 1e-2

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
        quadratic: QuadraticModel,
        correction: LowRankCorrection,
        atoms: SeparableNorm,
        penalty: Penalty,
        slopes: Array,
        start: Array,
    ) -> None:
        self._model, self._quadratic = columns.model(quadratic), quadratic
        self._cost, self._is_sequential, self._norms = (
            columns.cost,
            columns.is_sequential,
            columns.norms,
        )
        self._atoms, self.penalty, self._slopes = atoms, penalty, slopes
        self._weights, self._correction, self._length = (
            quadratic.weights,
            correction,
            columns.length,
        )
        self._has_multipliers, self.shuffled = len(correction.kept) > 0, False
        #: What a ridge adds to the price of an atom in use. Violations are shares of that price.
        self.pull = 0.0
        #: The turns that `run` has taken, and the largest norm of an image that it has swept from.
        self.count, self._farthest = 0, 0.0
        tail, self._dominant = np.zeros(correction.exact), correction.rows[correction.exact :]
        self._lags: list[float] = []
        if len(correction.rows):
            ones = np.ones(columns.length) if quadratic.weights is None else quadratic.weights
            self._weights = np.append(ones, -np.ones(len(correction.rows)))
        if self._has_multipliers:
            tail = np.append(tail, self._first_tail(start, columns.norms))
        self._start = Move(start, np.append(np.zeros(columns.length, start.dtype), tail))

    def _pulls(self, x: Array) -> Array:
        """The gradient of the penalty, and 0 where it has none."""
        sizes = self._atoms.sizes(x)[self._atoms.labels]
        pulls = self.penalty.lam * x / np.where(sizes, sizes, 1)
        return np.asarray(
            pulls if self._quadratic.ridge is None else pulls + self._quadratic.ridge * x
        )

    def _first_tail(self, x: Array, norms: Array) -> Array:
        """The multipliers that bring the atoms nearest to being stationary."""
        weights = np.where(x, 1.0, 0.1) / norms
        wanted = (self._pulls(x) - self._slopes) * weights
        return np.asarray(np.linalg.lstsq((self._dominant * weights).T, wanted)[0])

    def _along(self, at: Move, step: Move) -> tuple[float, float]:
        """The slope and the curvature of the smooth part."""
        weighted = step.image if self._weights is None else self._weights * step.image
        slope, bend = dot(weighted, at.image) - dot(self._slopes, step.x), dot(weighted, step.image)
        if (ridge := self._quadratic.ridge) is None:
            return slope, bend
        return slope + dot(ridge * step.x, at.x), bend + dot(ridge * step.x, step.x)

    def _norm_rise(self, x: Array, other: Array) -> float:
        return self.penalty.lam * float((self._atoms.sizes(other) - self._atoms.sizes(x)).sum())

    def _rise(self, at: Move, step: Move) -> float:
        slope, bend = self._along(at, step)
        return slope + bend / 2 + self._norm_rise(at.x, at.x + step.x)

    def run(
        self, violation: float, trend: Move | None, effort: Effort, retune: Retune | None = None
    ) -> Move:
        """Until a sweep finds no atom that violates lam by this share, and lam has come to rest.

        The result may be worse than the start, or not even finite.
        """
        best, streak, seen = self._start, 0, [math.inf]
        coasts = self._is_sequential or not self.penalty.nonnegative
        at = self._following(trend) if trend and coasts and not self._has_multipliers else best
        for sweep in range(_MOST_SWEEPS):
            self.count += 1
            if not norm(at.image, 2) < _DIVERGED:
                break
            self._farthest = max(self._farthest, norm(at.image[: self._length], 2))
            seed = sweep if self.shuffled or self._has_multipliers else None
            new, whole, found = self._swept(at, seed)
            effort.spend(2 * self._cost)
            factor = retune(self._settled(new), self.penalty.lam) if retune else 1.0
            if found <= violation and abs(factor - 1) <= violation / 4:
                is_whole = found < _SLIGHT and (self._is_sequential or self.descends(whole))
                best = whole if is_whole else new
                break
            step = new.minus(best)
            if at is not best and self._is_worse(best, step, found, min(seen[-1 - streak :])):
                at = best = new if self._has_multipliers else best
                streak = 0
            else:
                best, streak = new, streak + 1
                at = best.plus(self._momentum(streak), step) if streak > 1 and coasts else best
                self.penalty = self.penalty._replace(lam=factor * self.penalty.lam)
            seen.append(found if abs(factor - 1) < 0.1 else math.inf)
            self.shuffled |= len(seen) > _WINDOW and found > _SLOW * seen[-1 - _WINDOW]
            if effort.is_spent or self.is_too_soft:
                break
        else:
            effort.stalled |= found > max(_STALLED * min(seen[: _MOST_SWEEPS // 4]), 2 * violation)
        return Move(best.x, best.image[: self._length])

    def run_plain(self, violation: float, most: int, effort: Effort) -> Move:
        """At most so many sweeps, with no momentum. Without multipliers, each is a descent."""
        at = self._start
        for sweep in range(most):
            at, _, found = self._swept(at, sweep if self.shuffled else None)
            effort.spend(2 * self._cost)
            if found <= violation or effort.is_spent:
                break
        return Move(at.x, at.image[: self._length])

    def descends(self, end: Move) -> bool:
        """Whether the model, with all its curvature and no multipliers, is lower there by enough.

        Steps that pass converge at least as surely as greedy coordinate descent does.
        """
        start, image = self._start, end.image[: self._length]
        if not DRIFT * self._farthest <= TRUSTED * norm(image, 2) < math.inf:
            return False  # It has been so far away that its image is mostly rounding error.
        origin, change = Move(start.x, np.zeros_like(start.image)), end.x - start.x
        tail = self._correction.rows[: self._correction.exact] @ change
        step = Move(change, np.concatenate([image, tail, np.zeros(len(self._dominant))]))
        rounding = NOISE * self.penalty.lam * self._atoms(start.x)
        return self._rise(origin, step) <= rounding - _SUFFICIENT * self._sure_gain()

    def _sure_gain(self) -> float:
        """That of a proximal gradient step from the start, on the one atom where it is largest."""
        atoms, x, weights = self._atoms, self._start.x, self._quadratic.weights
        bends, slopes = self._norms**2 * (1.0 if weights is None else weights.max()), self._slopes
        if (ridge := self._quadratic.ridge) is not None:
            bends, slopes = bends + ridge, slopes - ridge * x
        bends = np.bincount(atoms.labels, bends)
        free = x + slopes / bends[atoms.labels]
        sizes = atoms.sizes(free := np.maximum(free, 0) if self.penalty.nonnegative else free)
        kept = np.maximum(sizes - self.penalty.lam / bends, 0) / np.where(sizes, sizes, 1)
        return float((bends * atoms.sizes(free * kept[atoms.labels] - x) ** 2).max()) / 2

    def _swept(self, at: Move, seed: int | None) -> tuple[Move, Move, float]:
        """The next point; that of the whole sweep; and the violation, as a share of lam."""
        x, image, violation = self._model.sweep(self._slopes, self.penalty, *at, seed)
        new = Move(x, image) if self._is_sequential else self._damped(at, Move(x, image).minus(at))
        if self._has_multipliers:
            tail = new.image[self._length + self._correction.exact :]
            lag = self._atoms.dual(tail @ self._dominant)
            self._lags = [*self._lags, lag] if lag > _LAGGING * violation else []
            violation = max(violation, lag)
            tail /= 1 + self._correction.kept
        return new, Move(x, image), violation / (self.penalty.lam + self.pull)

    @property
    def is_too_soft(self) -> bool:
        """Whether the atoms have long been waiting for multipliers that hardly move."""
        last = self._lags[-2 * _WINDOW :]
        return len(last) == 2 * _WINDOW and min(last) > 0.7 * max(last)

    def _settled(self, at: Move) -> Array:
        """The image, with what the multipliers expect along the dominant directions."""
        image, tail = np.split(at.image, [self._length])
        return image - tail @ self._correction.images if self._has_multipliers else image

    def _momentum(self, streak: int) -> float:
        most = (
            _MOMENTUM_WITH_MULTIPLIERS
            if self._has_multipliers
            else max(_MOMENTUM, streak / (streak + _PATIENCE))
        )
        return min((streak - 1) / (streak + 1), most)

    def _is_worse(self, best: Move, step: Move, violation: float, least: float) -> bool:
        """`least` is the lowest violation since the momentum began, so slow growth counts too."""
        if self._has_multipliers:  # The multipliers change the value, so it goes by the violation.
            return violation > _GROWTH * least
        return self._rise(best, step) > 0

    def _following(self, trend: Move) -> Move:
        """As far along it as would be best if the penalty were linear."""
        x, image, weights = self._start.x, trend.image, self._quadratic.weights
        if self._quadratic.intercept and weights is not None:
            image = image - dot(weights, image) / weights.sum()
        trend = Move(trend.x, np.append(image, self._correction.rows @ trend.x))
        slope = dot(self._pulls(x) - self._slopes, trend.x * (x != 0))
        bend = self._along(self._start, trend)[1]
        return (
            self._start.plus(min(max(-slope / bend, -1.0), 1.0), trend) if bend > 0 else self._start
        )

    def _damped(self, at: Move, step: Move) -> Move:
        """As far along as is best, if the penalty is taken to be its chord."""
        slope, bend = self._along(at, step)
        slope += self._norm_rise(at.x, at.x + step.x)
        return at.plus(1.0 if bend <= -slope else max(0.0, -slope / bend) if bend else 0.0, step)
