"""Finding the lam at which a penalised fit meets a constraint, while descending towards its solution."""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto

import numpy as np

from mpdist._arrays import Array, norm
from mpdist.methods.working_set.descent import Descent
from mpdist.methods.working_set.effort import Effort

#: lam changes by at most this factor at a time, or by its cube if that has little effect.
_STRIDE = 4.0
#: A rough solution is this near to the root in log(lam), and violates lam by this share.
_ROUGH_STEP, ROUGH_VIOLATION = 0.25, 0.05
#: A glide ends at this violation, and changes lam by at most these factors in a sweep and in all.
_GLIDE_VIOLATION, _GLIDE_STRIDE, _GLIDE_DEPTH = 0.15, 2.0, 50.0
#: At a larger violation, a point says too little of the solution for lam to move on.
_SETTLED = 0.3
#: At this one, lam has left the point so far behind that gliding on is of no use.
_LOST = 1e3
#: Below this share of ‖y‖ times the least norm of a column, lam is rounding error.
_LEAST = 1e-12
#: From a fit that is as close as can be, and closer than is asked, lam starts at this share of that.
_AFRESH = 1e-2
#: A support that doubles to fewer entries than this says nothing.
_SWELLING = 100
#: Each step solves to this share of the way that lam has moved.
_GAIN = 0.03


class Ending(Enum):
    MET = auto()
    #: Near the root, but not yet to the accuracy that the certificate needs.
    NEAR = auto()
    #: Short of the root, because the columns outside would matter more than a smaller lam.
    SHORT = auto()
    #: The loss is at its least on these columns, and still short of the constraint.
    LEAST = auto()
    SPENT = auto()


def floor_for(lam: float, ending: Ending) -> float:
    """The price above which a column is wanted. Short of the root, lam is still to fall."""
    return lam / _STRIDE if ending is Ending.SHORT else lam


class Aim(ABC):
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
        """To the root. `error` is about how far from lam the point really is, in the same units."""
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
    """From this lam, or from a guess if it is 0. It stops short where ‖y‖₂/lam would pass `longest`."""
    aim.tolerance(at, lam or 1.0)
    if at.price <= (least := _least(at)):
        if aim.excess(at.fit.y, at.size, least) > 0:
            return at.price or least, Ending.LEAST
        lam = least * _AFRESH / _LEAST
    lam = lam or (at.price if np.any(at.x) else at.price / 2)
    if at.is_least_squares and not effort.is_spent and _is_far(at, lam, aim):
        lam, ending = _approach(at, lam, aim, longest, effort, rough)
        if ending:
            return lam, ending
    else:
        violation = min(ROUGH_VIOLATION, 0.1 * at.violation(lam))
        at.improve(lam, max(violation, aim.tolerance(at, lam)), effort)
    return _close_in(at, lam, aim, longest, effort, rough)


def _least(at: Descent) -> float:
    return _LEAST * float(at.columns.norms.min()) * norm(at.fit.y, 2)


def _approach(
    at: Descent, lam: float, aim: Aim, longest: float, effort: Effort, rough: bool
) -> tuple[float, Ending | None]:
    """By glides, to near the root. There is no ending if it is to be closed in on."""
    while True:
        used = np.count_nonzero(at.x)
        lam = _glide(at, max(lam, at.price / _STRIDE), aim, longest, effort)
        if effort.stalled or at.was_cut_short:
            return lam, None
        excess = aim.excess(at.fit.y, at.size, lam)
        # A support that swells while better columns wait outside is fitting b with the wrong ones.
        swollen = math.isfinite(longest) and np.count_nonzero(at.x) > 2 * used > _SWELLING
        if excess > _ROUGH_STEP and (swollen or norm(at.fit.y, 2) > 0.9 * longest * lam):
            return lam, Ending.SHORT
        if abs(excess) <= _ROUGH_STEP:
            return lam, Ending.NEAR if rough else None
        if effort.is_spent or lam < 2 * _least(at) or at.violation(lam) > _LOST:
            return lam, None


def _close_in(
    at: Descent, lam: float, aim: Aim, longest: float, effort: Effort, rough: bool
) -> tuple[float, Ending]:
    """By the secant method, with one step of descent for each of its own."""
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
            if error <= _SETTLED and step < limit and abs(room) <= _ROUGH_STEP:
                return lam, Ending.SHORT
        if rough and error <= _SETTLED and abs(step) <= _ROUGH_STEP:
            return lam, Ending.NEAR
        lowest = -math.log(_STRIDE) * (3 if to_root.slope < 0.01 else 1)
        step = min(max(step, limit, lowest), math.log(_STRIDE)) if error <= _SETTLED else 0.0
        # The root lies within a step that has passed it.
        step = math.copysign(min(abs(step), 0.7 * abs(stride)), step) if step * stride < 0 else step
        stride = step or stride
        lam *= math.exp(step)
        violation = max(_GAIN * max(abs(step), error), aim.tolerance(at, lam))
        at.improve(lam, min(ROUGH_VIOLATION, violation, 0.5 * max(abs(step), error)), effort)
    return lam, Ending.MET


def _is_far(at: Descent, lam: float, aim: Aim) -> bool:
    return max(abs(aim.excess(at.fit.y, at.size, lam)), at.violation(lam)) > _ROUGH_STEP


def _glide(at: Descent, lam: float, aim: Aim, longest: float, effort: Effort) -> float:
    """Far from the root, lam moves after each sweep, as if the ratio were proportional to it."""
    least, bottom = _LEAST * float(at.columns.norms.min()), lam / _GLIDE_DEPTH

    def retune(y: Array, lam: float) -> float:
        lowest = max(norm(y, 2) * max(1 / longest, least), bottom) / lam
        factor = max(math.exp(-aim.excess(y, at.size, lam)), lowest)
        return min(max(factor, 1 / _GLIDE_STRIDE), _GLIDE_STRIDE)

    return at.improve(lam, _GLIDE_VIOLATION, effort, retune)
