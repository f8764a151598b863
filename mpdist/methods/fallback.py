"""For `auto`: a second method that takes over when the first is slow or stalls.

How many steps a first-order method needs cannot be known beforehand. So it runs until it has cost about
what Newton's method would, and then hands over. Should rounding stop that, it gets a last turn.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias

from mpdist._stored import StoredAs
from mpdist.errors import StalledError
from mpdist.methods.base import Choice, Solver, State, Task
from mpdist.methods.composite.comp import CompState
from mpdist.methods.gradient.solvers import GradientState
from mpdist.methods.mirror_prox.dmp import carrying_on
from mpdist.methods.mirror_prox.stages import StageState
from mpdist.methods.newton.options import NEWTON
from mpdist.methods.newton.solver import NewtonState
from mpdist.methods.pursuit.solver import PdhgState
from mpdist.problems.certificate import Certificate

MethodState: TypeAlias = NewtonState | StageState | GradientState | CompState | PdhgState

#: The steps of the last turn.
_LAST_TURN = 10_000


@dataclass(frozen=True, slots=True)
class FallbackState:
    """The state once the first method has handed over. Until then it is that method's own."""

    earlier_stages: int
    current: Annotated[MethodState, StoredAs("leg")]

    @property
    def best(self) -> Certificate:
        return self.current.best

    @property
    def stages(self) -> int:
        return self.earlier_stages + self.current.stages

    @property
    def steps(self) -> int:
        return self.current.steps


@dataclass
class WithFallback(Solver[Any]):
    task: Task
    first: Solver[Any]
    #: The first-order steps after which Newton's method takes over, or None if it never does.
    patience: float | None
    #: The first-order method for the last turn.
    last: Choice
    _runner: Solver[Any] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.state_kind = self.first.state_kind | FallbackState

    @property
    def makes_passes(self) -> bool:
        return self.first.makes_passes

    def start(self) -> State:
        state: State = self.first.start()
        return state

    def resume(self, state: Any) -> None:
        if not isinstance(state, FallbackState):
            return self.first.resume(state)
        newton, self.last = (
            isinstance(state.current, NewtonState),
            carrying_on(state.current, self.last),
        )
        self._runner = self._solver(state.best, newton=newton)
        return self._runner.resume(state.current)

    def step(self, state: Any) -> Any:
        if isinstance(state, FallbackState):
            return self._later_step(state)
        if isinstance(state, NewtonState):
            try:
                return self.first.step(state)
            except StalledError:
                return self._handed(state, newton=False)
        if self.patience is None:
            return self.first.step(state)
        try:
            if state.steps <= self.patience:
                return self.first.step(state)
        except StalledError:
            pass
        return self._handed(state, newton=True)

    def _later_step(self, state: FallbackState) -> FallbackState:
        assert self._runner is not None
        if state.steps >= _LAST_TURN:
            raise StalledError("the problem is too ill-conditioned for this eps (raise eps)")
        try:
            return FallbackState(state.earlier_stages, self._runner.step(state.current))
        except StalledError:
            return self._handed(state, newton=False)

    def _solver(self, best: Certificate, *, newton: bool) -> Solver[Any]:
        choice = NEWTON.by_default("") if newton else self.last
        return choice.solver(self.task._replace(start=best, known=best))

    def _handed(self, state: State, *, newton: bool) -> FallbackState:
        runner = self._solver(state.best, newton=newton)
        handed, self._runner = FallbackState(state.stages, runner.start()), runner
        return handed

    def known(self) -> Certificate | None:
        return self.first.known()

    def remark(self, state: Any) -> str:
        if not isinstance(state, FallbackState):
            return self.first.remark(state)
        if isinstance(state.current, NewtonState):
            return "it proved slow on these data, so ssnal carried on from there"
        return f"rounding stopped ssnal, so {self.last.algorithm.name} carried on from there"

    def presented(self, best: Certificate) -> Certificate:
        return self.first.presented(best)

    def close(self) -> None:
        self.first.close()
