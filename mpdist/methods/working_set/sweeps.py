"""Sweeps of coordinate descent, each from a point extrapolated along the last step.

An extrapolated point is often worse than the last one, since it leaves zeros and crosses them. The sweep
repairs that, so the point is judged only after it. If the value has risen, the momentum restarts.

Where only neighbouring columns are correlated, their own order is the quickest. Where all share a
factor, any fixed order is much slower than a random one, so the sweeps are then shuffled.

Momentum, multipliers and parallel sweeps are heuristics, which can diverge together. `descends`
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
from mpdist.methods.working_set.tuning import Sweeping

#: A run must gain this share of what the best step on a single atom is sure to gain.
_SUFFICIENT = 0.01
#: No sweep starts from an image of so many times the residual's norm, since float32 could overflow.
_DIVERGED = 1e20
#: An image that is summed in float32 is off by about 1e-6 of its largest norm on the way. It is trusted
#: only if it ends above this share of that norm.
_TRUSTED = 1e-4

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
    """Minimises a quadratic model plus a penalty, from the `start` at which `slopes` were taken.

    An image has a tail, with one entry for each row of the correction. The multipliers are kept there.
    """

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
        #: The sweeps that `run` has taken, and the largest norm of an image that it has swept from.
        self.count, self._farthest = 0, 0.0
        tail, self._dominant = np.zeros(correction.exact), correction.rows[correction.exact :]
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
        """The slope and the curvature of the smooth part, along this step."""
        weighted = step.image if self._weights is None else self._weights * step.image
        slope, curvature = (
            dot(weighted, at.image) - dot(self._slopes, step.x),
            dot(weighted, step.image),
        )
        if (ridge := self._quadratic.ridge) is None:
            return slope, curvature
        return slope + dot(ridge * step.x, at.x), curvature + dot(ridge * step.x, step.x)

    def _norm_rise(self, x: Array, other: Array) -> float:
        return self.penalty.lam * float((self._atoms.sizes(other) - self._atoms.sizes(x)).sum())

    def _rise(self, at: Move, step: Move) -> float:
        slope, curvature = self._along(at, step)
        return slope + curvature / 2 + self._norm_rise(at.x, at.x + step.x)

    def run(
        self, violation: float, trend: Move | None, effort: Effort, retune: Retune | None = None
    ) -> Move:
        """Sweep until no atom violates lam by this share, and `retune` no longer changes lam.

        The result may be worse than the start, or not even finite.
        """
        best, streak, least = self._start, 0, math.inf
        # A damped step from an extrapolated point could leave x ≥ 0.
        extrapolates = self._is_sequential or not self.penalty.nonnegative
        follows = extrapolates and not self._has_multipliers
        at = self._following(trend) if trend and follows else best
        for sweep in range(Sweeping.MOST_SWEEPS):
            self.count += 1
            if not norm(at.image, 2) < _DIVERGED:
                break
            self._farthest = max(self._farthest, norm(at.image[: self._length], 2))
            seed = sweep if self.shuffled or self._has_multipliers else None
            new, whole, found = self._swept(at, seed)
            effort.spend(2 * self._cost)
            factor = retune(self._settled(new), self.penalty.lam) if retune else 1.0
            if found <= violation and abs(factor - 1) <= violation / 4:
                # Only the undamped sweep has exact zeros.
                best = whole if self._is_sequential or self.descends(whole) else new
                break
            step = new.minus(best)
            if at is not best and self._is_worse(best, step, found, least):
                at = best = new if self._has_multipliers else best
                streak, least = 0, math.inf
            else:
                best, streak = new, streak + 1
                at = (
                    best.plus(self._momentum(streak), step) if extrapolates and streak > 1 else best
                )
                self.penalty = self.penalty._replace(lam=factor * self.penalty.lam)
            if abs(factor - 1) < 0.1:
                least = min(least, found)
            if effort.is_spent:
                break
        else:
            effort.stalled = True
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
        if not _TRUSTED * self._farthest <= norm(image, 2) < math.inf:
            return False  # It has been so far away that its image is mostly rounding error.
        origin, change = Move(start.x, np.zeros_like(start.image)), end.x - start.x
        tail = self._correction.rows[: self._correction.exact] @ change
        step = Move(change, np.concatenate([image, tail, np.zeros(len(self._dominant))]))
        rounding = NOISE * self.penalty.lam * self._atoms(start.x)
        return self._rise(origin, step) <= rounding - _SUFFICIENT * self._sure_gain()

    def _sure_gain(self) -> float:
        """The least that a proximal gradient step from the start gains, on the best single atom."""
        atoms, x, weights = self._atoms, self._start.x, self._quadratic.weights
        curvatures, slopes = (
            self._norms**2 * (1.0 if weights is None else weights.max()),
            self._slopes,
        )
        if (ridge := self._quadratic.ridge) is not None:
            curvatures, slopes = curvatures + ridge, slopes - ridge * x
        curvatures = np.bincount(atoms.labels, curvatures)
        free = x + slopes / curvatures[atoms.labels]
        sizes = atoms.sizes(free := np.maximum(free, 0) if self.penalty.nonnegative else free)
        kept = np.maximum(sizes - self.penalty.lam / curvatures, 0) / np.where(sizes, sizes, 1)
        return float((curvatures * atoms.sizes(free * kept[atoms.labels] - x) ** 2).max()) / 2

    def _swept(self, at: Move, seed: int | None) -> tuple[Move, Move, float]:
        """The next point; the same without any damping; and the violation, as a share of lam."""
        x, image, violation = self._model.sweep(self._slopes, self.penalty, *at, seed)
        new = Move(x, image) if self._is_sequential else self._damped(at, Move(x, image).minus(at))
        if self._has_multipliers:
            tail = new.image[self._length + self._correction.exact :]
            violation = max(violation, self._atoms.dual(tail @ self._dominant))
            tail /= 1 + self._correction.kept
        return new, Move(x, image), violation / (self.penalty.lam + self.pull)

    def _settled(self, at: Move) -> Array:
        """The image, with what the multipliers expect along the dominant directions."""
        image, tail = np.split(at.image, [self._length])
        return image - tail @ self._correction.images if self._has_multipliers else image

    def _momentum(self, streak: int) -> float:
        rising = 0.0 if self._has_multipliers else streak / (streak + Sweeping.PATIENCE)
        most = max(Sweeping.MOMENTUM, rising)
        return min((streak - 1) / (streak + 1), most)

    def _is_worse(self, best: Move, step: Move, violation: float, least: float) -> bool:
        """`least` is the lowest violation since the momentum began, so slow growth counts too."""
        if self._has_multipliers:  # The multipliers change the value, so it goes by the violation.
            return violation > Sweeping.RESTART * least
        return self._rise(best, step) > 0

    def _following(self, trend: Move) -> Move:
        """The best point along this direction from the start, if the penalty is taken to be linear."""
        x, image, weights = self._start.x, trend.image, self._quadratic.weights
        if self._quadratic.intercept and weights is not None:
            image = image - dot(weights, image) / weights.sum()
        trend = Move(trend.x, np.append(image, self._correction.rows @ trend.x))
        slope = dot(self._pulls(x) - self._slopes, trend.x * (x != 0))
        curvature = self._along(self._start, trend)[1]
        return (
            self._start.plus(min(max(-slope / curvature, -1.0), 1.0), trend)
            if curvature > 0
            else self._start
        )

    def _damped(self, at: Move, step: Move) -> Move:
        """The best point along this step, if the penalty is replaced by its chord."""
        slope, curvature = self._along(at, step)
        slope += self._norm_rise(at.x, at.x + step.x)
        return at.plus(
            1.0 if curvature <= -slope else max(0.0, -slope / curvature) if curvature else 0.0, step
        )
