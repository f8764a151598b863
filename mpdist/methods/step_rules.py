"""Online step sizes. No rule needs a norm of A to be known, so none costs a pass."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from mpdist.methods.mirror_prox import Step


class Pace(NamedTuple):
    gamma: float
    #: An estimate of the Lipschitz constant of F.
    lipschitz: float
    #: How much error the steps of this stage may still add.
    credit: float = 0.0

    def at(self, gamma: float) -> "Pace":
        # At a vertex any step passes every test, and an endless rise would overflow.
        return self._replace(gamma=min(gamma, 1e9 / self.lipschitz))


class StepRule(ABC):
    #: Whether the average starts afresh within a stage. That needs an oracle whose noise dies out.
    refreshes = True

    def retry(self, step: Step) -> float | None:
        """A smaller γ with which to take the step again, or None to accept it."""
        return None

    @abstractmethod
    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        """The pace after the t-th step of an average."""


class Backtracking(StepRule):
    """Grows γ after each step, and retakes a step that adds error. For the exact oracle."""

    def retry(self, step: Step) -> float | None:
        if step.strain is None or step.strain <= 1:
            return None
        # The strain is about (γL)² while it is small.
        return step.gamma * min(0.7, 1 / math.sqrt(step.strain))

    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        return pace.at(step.gamma * (1.05 if step.strain is None or step.strain > 0.25 else 1.3))


class Tracking(StepRule):
    """Steers the mean strain to ½. Retaking a step would bias the samples, so none is retaken."""

    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        strain = min(max(step.strain or 0.0, 0.0), 4.0)
        return pace.at(step.gamma * 1.05 ** (1 - 2 * strain))


class Greedy(StepRule):
    """(61) and (62): the largest γ that keeps the error so far below Σ 2Ω/τ, whatever is drawn."""

    refreshes = False

    def following(self, pace: Pace, step: Step, t: int, radius: float) -> Pace:
        allowance = 2 * radius / t
        credit = (pace.credit if t > 1 else 0.0) + allowance - step.error
        gamma = math.sqrt(max(credit, allowance) / (2 * radius)) / pace.lipschitz
        return Pace(gamma, pace.lipschitz, credit)
