"""Working sets as a solver, which hands over to a streaming method if the rounds cannot go on."""

from dataclasses import dataclass, field, replace
from typing import Any

from mpdist.errors import StalledError
from mpdist.methods.base import Choice, Solver
from mpdist.methods.gradient.solvers import GradientState
from mpdist.methods.mirror_prox.stages import StageState
from mpdist.methods.working_set.rounds import ROUNDING, Rounds
from mpdist.methods.working_set.snapshot import Snapshot
from mpdist.problems.certificate import Certificate

#: Where rounding stops the rounds, streaming seldom does better, and gets only so many steps.
_LAST_CHANCE = 500


@dataclass(frozen=True, slots=True)
class RoundState:
    best: Certificate
    stages: int
    rounds: Snapshot
    #: The state of the streaming method, once that has taken over.
    streaming: StageState | GradientState | None = None

    @property
    def steps(self) -> int:
        """Those of the streaming method, counting the handing over as one."""
        return bool(self.rounds.obstacle) + (self.streaming.steps if self.streaming else 0)


@dataclass
class WorkingSetSolver(Solver[RoundState]):
    state_kind = RoundState
    rounds: Rounds
    index: int
    fallback: Choice
    _streamer: Solver[Any] | None = field(default=None, init=False)

    def start(self) -> RoundState:
        if self.rounds.count == 0:
            self.rounds.advance()
        return RoundState(self.rounds.best[self.index], self.rounds.count, self.rounds.snapshot())

    def resume(self, state: RoundState) -> None:
        self.rounds.restore(state.rounds)

    def step(self, state: RoundState) -> RoundState:
        rounds = self.rounds
        if rounds.obstacle is None:
            rounds.advance()
            return RoundState(rounds.best[self.index], rounds.count, rounds.snapshot())
        if self._streamer is None:
            rounds.release()
            own, point = rounds.subproblems[self.index], rounds.point(self.index)
            x = state.best.x if point is None else own.problem.variables.x(point)
            task = own.task._replace(start=replace(state.best, x=x), known=state.best)
            self._streamer = self.fallback.solver(task)
            if state.streaming:
                self._streamer.resume(state.streaming)
        if state.streaming is None:
            streaming = self._streamer.start()
        elif rounds.obstacle == ROUNDING and state.streaming.steps >= _LAST_CHANCE:
            raise StalledError("the matrix is too ill-conditioned for this eps (raise eps)")
        else:
            streaming = self._streamer.step(state.streaming)
        return RoundState(
            streaming.best, rounds.count + streaming.stages, rounds.snapshot(), streaming
        )

    def close(self) -> None:
        if self.index == len(self.rounds.subproblems) - 1:
            self.rounds.release()

    def known(self) -> Certificate:
        return self.rounds.best[self.index]

    def remark(self, state: RoundState) -> str:
        if state.streaming is None:
            return ""
        return f"{state.rounds.obstacle}, so {self.fallback.algorithm.name} carried on from there"
