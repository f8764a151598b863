"""Step sizes. Equation numbers are those of Juditsky, Kılınç Karzan and Nemirovski.

No rule needs a norm of A to be known, so none costs a pass. Where the paper has a bound L, the rules
have an estimate from the first pass, and for F* the largest ‖F‖* seen so far.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from mpdist.methods.mirror_prox.oracles import Oracle
from mpdist.methods.mirror_prox.step import Points, Setup, Step, take_step
from mpdist.problems.saddle.form import Evaluation


class Pace(NamedTuple):
    gamma: float
    #: An estimate of the Lipschitz constant of F.
    lipschitz: float
    #: What a rule has summed of the errors of this average's steps.
    credit: float = 0.0
    #: The largest ‖F‖* so far, for SA.
    largest: float = 0.0
    #: The share of a move's squared length by which an anchor may trail its point. At a quarter,
    #: the iterates circle on random games.
    lag: float = 0.1
    #: Roughly the rounding error that updates have left in that anchor's products.
    drift: float = 0.0

    def at(self, gamma: float) -> "Pace":
        # At a vertex any step passes every test, and an endless rise would overflow.
        return self._replace(gamma=min(gamma, 1e9 / self.lipschitz))

    def field_bound(self, radius: float) -> float:
        """F*"""
        return max(self.largest, math.sqrt(2 * radius) * self.lipschitz)

    def spread(self, radius: float) -> float:
        """M*, by (23)."""
        return 2 * math.sqrt(2 * radius) * self.lipschitz


class StepRule(ABC):
    #: Whether the average starts afresh within a stage. That needs an oracle whose noise dies out.
    refreshes = False
    #: The basic implementation has no acceptance test, and gives all steps the same weight.
    basic = False
    #: Mirror Prox, as against SA.
    extragradient = True

    @property
    def redraws(self) -> bool:
        """Noise that dies out is not worth the lines of a second draw."""
        return not (self.basic or self.refreshes)

    def gamma(self, pace: Pace, t: int, radius: float) -> float:
        """For the t-th step of an average."""
        return pace.gamma

    def retry(self, step: Step) -> float | None:
        """A smaller γ with which to take the step again, or None to accept it."""
        return None

    def taken(
        self,
        setup: Setup,
        oracle: Oracle,
        z: Points,
        eta: Evaluation | None,
        anchor: Evaluation,
        gamma: float,
    ) -> Step:
        """The first step, from this γ down, that the rule accepts."""
        while True:
            step = take_step(setup, oracle, z, eta, anchor, gamma, tested=self.redraws)
            if not (smaller := self.retry(step)):
                return step
            gamma = smaller

    @abstractmethod
    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        """The pace after the t-th step of an average."""

    def patience(self, difficulty: float, size: int) -> float:
        """The steps after which a stage begins again from the centre. `difficulty` is L/(ρε)."""
        return math.inf


class Backtracking(StepRule):
    """Grows γ after each step, and retakes a step that adds error. For the exact oracle."""

    refreshes = True

    def retry(self, step: Step) -> float | None:
        if step.strain is None or step.strain <= 1:
            return None
        # The strain is about (γL)² while it is small.
        return step.gamma * min(0.7, 1 / math.sqrt(step.strain))

    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        return pace.at(step.gamma * (1.05 if step.strain is None or step.strain > 0.25 else 1.3))


class Tracking(StepRule):
    """Steers the mean strain to 0.7. Retaking a step would bias the samples, so none is retaken."""

    refreshes = True

    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        strain = min(max(step.strain or 0.0, 0.0), 4.0)
        return pace.at(step.gamma * 1.05 ** (1 - strain / 0.7))


@dataclass
class Greedy(StepRule):
    """(61) and (62): the largest γ that keeps the error so far below Σ 2Ω/τ, whatever is drawn."""

    extragradient: bool = True

    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        allowance, pace = 2 * radius / t, pace._replace(largest=max(pace.largest, step.size))
        credit = (pace.credit if t > 1 else 0.0) + allowance - step.error
        worst = (
            2 * radius * pace.lipschitz**2
            if self.extragradient
            else pace.field_bound(radius) ** 2 / 2
        )
        return pace._replace(gamma=math.sqrt(max(credit, allowance) / worst), credit=credit)


@dataclass
class Cautious(StepRule):
    """(45), the online rule of the basic implementation, with the restarts (71)."""

    k: int
    extragradient: bool = True
    basic = True

    def gamma(self, pace: Pace, t: int, radius: float) -> float:
        first = pace.spread(radius) if self.extragradient else pace.field_bound(radius)
        return math.sqrt(radius / ((pace.credit if t > 1 else 0.0) + first**2))

    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        credit = (pace.credit if t > 1 else 0.0) + 2 * max(step.excess, 0) / step.gamma**2
        return pace._replace(credit=credit, largest=max(pace.largest, step.size))

    def patience(self, difficulty: float, size: int) -> float:
        noise = 272 * difficulty * 272 * difficulty * (7 * math.log(size + 1) + 1) / self.k
        return max(102 * difficulty, noise)


@dataclass
class Offline(StepRule):
    """The rolling rule (43); or, for a horizon of N steps, the constant (41) or that of §3.4.

    Beyond its horizon, a constant step falls like 1/√t.
    """

    k: int
    horizon: int | None
    basic: bool = False
    extragradient: bool = True

    def gamma(self, pace: Pace, t: int, radius: float) -> float:
        share = radius / max(self.horizon or 2 * t, t)
        if not self.extragradient:
            return math.sqrt(2 * share) / pace.field_bound(radius)
        if not self.basic:
            return math.sqrt(2 * share) / pace.spread(radius)
        sigma = pace.spread(radius) / math.sqrt(self.k)
        return min(math.sqrt(share / 3) / sigma, 1 / (math.sqrt(3) * pace.lipschitz))

    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        return pace._replace(largest=max(pace.largest, step.size))
