"""Working sets as a solver, which hands over to a streaming method if the rounds cannot go on."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from mpdist.errors import StalledError
from mpdist.methods.base import Choice, Solver
from mpdist.methods.gradient.solvers import GradientState
from mpdist.methods.mirror_prox.dmp import carrying_on
from mpdist.methods.mirror_prox.stages import StageState
from mpdist.methods.pursuit.solver import PdhgState
from mpdist.methods.working_set.path_batch import PathBatch
from mpdist.methods.working_set.rounds import ROUNDING, Rounds
from mpdist.methods.working_set.snapshot import Snapshot
from mpdist.problems.certificate import Certificate

Streaming: TypeAlias = StageState | GradientState | PdhgState

#: Where rounding stops the rounds, streaming seldom does better, and gets only so many steps.
_LAST_CHANCE = 500


@dataclass(frozen=True, slots=True)
class RoundState:
    best: Certificate
    stages: int
    rounds: Snapshot
    #: The state of the streaming method, once that has taken over.
    streaming: Streaming | None = None
    #: Those of the other paths that share the passes, and how many paths go at a time.
    others: tuple[Snapshot, ...] = ()
    width: int = 1

    @property
    def steps(self) -> int:
        """Those of the streaming method, counting the handing over as one."""
        return bool(self.rounds.obstacle) + (self.streaming.steps if self.streaming else 0)


@dataclass
class WorkingSetSolver(Solver[RoundState]):
    state_kind = RoundState
    batch: PathBatch
    rounds: Rounds
    index: int
    fallback: Choice
    _streamer: Solver[Any] | None = field(default=None, init=False)

    def _state(self, streaming: Streaming | None = None) -> RoundState:
        rounds, batch = self.rounds, self.batch
        others = tuple(other.snapshot() for other in batch.paths if other is not rounds)
        best = streaming.best if streaming else rounds.best[self.index]
        stages = rounds.count + (streaming.stages if streaming else 0)
        return RoundState(best, stages, rounds.snapshot(), streaming, others, batch.width)

    def start(self) -> RoundState:
        if self.rounds.count == 0:
            self.batch.advance(self.rounds)
        return self._state()

    def resume(self, state: RoundState) -> None:
        place, others = self.batch.paths.index(self.rounds), state.others
        self.fallback = carrying_on(state.streaming, self.fallback)
        self.batch.restore([*others[:place], state.rounds, *others[place:]], state.width)

    def step(self, state: RoundState) -> RoundState:
        rounds = self.rounds
        if rounds.obstacle is None:
            self.batch.advance(rounds)
            return self._state()
        if self._streamer is None:
            rounds.held_set.release()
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
        return self._state(streaming)

    def known(self) -> Certificate:
        return self.rounds.best[self.index]

    def remark(self, state: RoundState) -> str:
        if state.streaming is None:
            return ""
        return f"{state.rounds.obstacle}, so {self.fallback.algorithm.name} carried on from there"
