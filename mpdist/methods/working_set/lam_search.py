"""Solving a constrained problem as a lasso: lam is searched for while descent goes on.

For example, basis pursuit is the lasso whose residual has the norm δ. That lam is the root.
"""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto

import numpy as np

from mpdist._arrays import Array, norm
from mpdist.methods.working_set.descent import Descent
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.tuning import LamSearch

#: Below this share of ‖y‖ times the least norm of a column, lam is rounding error.
_LEAST = 1e-12


class Ending(Enum):
    #: At the root, as accurately as the certificate needs.
    MET = auto()
    #: Near the root, but not yet to the accuracy that the certificate needs.
    NEAR = auto()
    #: Short of the root, because the columns outside would matter more than a smaller lam.
    SHORT = auto()
    #: The loss is at its least on these columns, and still short of the constraint.
    LEAST = auto()
    #: The effort ran out.
    SPENT = auto()


def floor_for(lam: float, ending: Ending) -> float:
    """The price above which a column is wanted. Short of the root, lam is still to fall."""
    return lam / LamSearch.STRIDE if ending is Ending.SHORT else lam


class Aim(ABC):
    """The constraint that the lasso is to meet."""

    @abstractmethod
    def excess(self, y: Array, size: float, lam: float) -> float:
        """The logarithm of a ratio that rises with lam, and is 1 at the root. `size` is ‖x‖."""

    @abstractmethod
    def tolerance(self, at: Descent, lam: float) -> float:
        """The violation that would be small enough at the root."""

    @abstractmethod
    def is_met(self, at: Descent, lam: float) -> bool: ...


class _Secant:
    """The secant method on log(lam), for values that come from inexact solutions."""

    def __init__(self) -> None:
        self.slope, self._last = 0.5, (math.nan, math.nan)

    def step(self, lam: float, value: float, error: float) -> float:
        """The step to the root. `error` estimates how far from lam the point is, also in log(lam)."""
        if math.isinf(value):
            return -value
        run, rise = math.log(lam) - self._last[0], value - self._last[1]
        if abs(run) > 2 * error:
            self.slope = min(max(rise / run, self.slope / 4, 1e-3), 100.0)
        self._last = math.log(lam), value
        return -value / self.slope


def search_lam(
    at: Descent, lam: float, aim: Aim, longest: float, effort: Effort, *, rough: bool
) -> tuple[float, Ending]:
    """Start from this lam, or a guess if it is 0. Stop short where ‖y‖₂/lam would pass `longest`."""
    aim.tolerance(at, lam or 1.0)
    if at.price <= (least := _least(at)):
        if aim.excess(at.fit.y, at.size, least) > 0:
            return at.price or least, Ending.LEAST
        lam = 0.01 * least / _LEAST  # The fit is closer than is asked, so lam must start higher.
    lam = lam or (at.price if np.any(at.x) else at.price / 2)
    if at.is_least_squares and not effort.is_spent and _is_far(at, lam, aim):
        lam, ending = _approach(at, lam, aim, longest, effort, rough)
        if ending:
            return lam, ending
    else:
        violation = min(LamSearch.VIOLATION, 0.1 * at.violation(lam))
        at.improve(lam, max(violation, aim.tolerance(at, lam)), effort)
    return _close_in(at, lam, aim, longest, effort, rough)


def _least(at: Descent) -> float:
    return _LEAST * float(at.columns.norms.min()) * norm(at.fit.y, 2)


def _approach(
    at: Descent, lam: float, aim: Aim, longest: float, effort: Effort, rough: bool
) -> tuple[float, Ending | None]:
    """Bring lam near the root by continuation. Without an ending, the secant method goes on."""
    while True:
        lam = _continuation(at, max(lam, at.price / LamSearch.STRIDE), aim, longest, effort)
        if effort.stalled:
            return lam, None
        excess = aim.excess(at.fit.y, at.size, lam)
        if excess > LamSearch.NEAR and norm(at.fit.y, 2) > 0.9 * longest * lam:
            return lam, Ending.SHORT
        if abs(excess) <= LamSearch.NEAR:
            return lam, Ending.NEAR if rough else None
        if effort.is_spent or lam < 2 * _least(at):
            return lam, None


def _close_in(
    at: Descent, lam: float, aim: Aim, longest: float, effort: Effort, rough: bool
) -> tuple[float, Ending]:
    """Find the root by the secant method, with one step of descent after each change of lam."""
    stride, to_root, to_limit = 0.0, _Secant(), _Secant()
    while not aim.is_met(at, lam):
        error, size = at.violation(lam), norm(at.fit.y, 2)
        if effort.is_spent:
            return lam, Ending.SPENT
        if lam <= _least(at):
            at.improve(lam, 1.0, effort)
            return lam, Ending.LEAST
        step, limit = to_root.step(lam, aim.excess(at.fit.y, at.size, lam), error), -math.inf
        if size and math.isfinite(longest):
            limit = to_limit.step(lam, room := math.log(longest * lam / size), error)
            if error <= LamSearch.NEAR and step < limit and abs(room) <= LamSearch.NEAR:
                return lam, Ending.SHORT
        if rough and error <= LamSearch.NEAR and abs(step) <= LamSearch.NEAR:
            return lam, Ending.NEAR
        lowest = -math.log(LamSearch.STRIDE)
        step = (
            min(max(step, limit, lowest), math.log(LamSearch.STRIDE))
            if error <= LamSearch.NEAR
            else 0.0
        )
        # The root lies within a step that has passed it.
        step = math.copysign(min(abs(step), 0.7 * abs(stride)), step) if step * stride < 0 else step
        stride = step or stride
        lam *= math.exp(step)
        violation = max(LamSearch.REDUCTION * max(abs(step), error), aim.tolerance(at, lam))
        at.improve(lam, min(LamSearch.VIOLATION, violation, 0.5 * max(abs(step), error)), effort)
    return lam, Ending.MET


def _is_far(at: Descent, lam: float, aim: Aim) -> bool:
    return max(abs(aim.excess(at.fit.y, at.size, lam)), at.violation(lam)) > LamSearch.NEAR


def _continuation(at: Descent, lam: float, aim: Aim, longest: float, effort: Effort) -> float:
    """Far from the root, lam moves after each sweep, as if the aim's ratio were proportional to it."""
    least, bottom = _LEAST * float(at.columns.norms.min()), lam / LamSearch.SWEEP_DEPTH

    def retune(y: Array, lam: float) -> float:
        lowest = max(norm(y, 2) * max(1 / longest, least), bottom) / lam
        factor = max(math.exp(-aim.excess(y, at.size, lam)), lowest)
        return min(max(factor, 1 / LamSearch.SWEEP_STRIDE), LamSearch.SWEEP_STRIDE)

    return at.improve(lam, LamSearch.SWEEP_VIOLATION, effort, retune)
