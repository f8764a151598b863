"""Solving a rotated copy of an ℓ2 problem, whose entries are of even size."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace

from mpdist.matrix.operator import Operator
from mpdist.matrix.preprocessing import rotated
from mpdist.methods.base import Solver, Task
from mpdist.methods.mirror_prox.stages import Stages, StageState
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.formulation import Constrained


@dataclass(frozen=True, slots=True)
class RotatedState:
    inner: StageState
    #: The inner certificate, with y in the user's coordinates.
    best: Certificate

    @property
    def stages(self) -> int:
        return self.inner.stages

    @property
    def steps(self) -> int:
        return self.inner.steps


@dataclass
class Preprocessed(Solver[RotatedState]):
    state_kind = RotatedState
    task: Task
    problem: Constrained
    operator: Operator
    scratch: str | None
    stages: Callable[[Task], Stages]

    def __post_init__(self) -> None:
        self._resources = ExitStack()

    def start(self) -> RotatedState:
        self._copy()
        return self._outward(self._inner.start(), None)

    def resume(self, state: RotatedState) -> None:
        self._copy()

    def _copy(self) -> None:
        problem, start = self.problem, self.task.start
        copy = rotated(self.operator, self.task.seed, self.scratch)
        matrix, self._rotation = self._resources.enter_context(copy)
        task = self.task._replace(
            problem=problem.on(
                Operator(matrix, self.operator.meter), self._rotation(problem.target)
            ),
            start=start and replace(start, y=self._rotation(start.y)),
        )
        self._inner = self.stages(task)

    def step(self, state: RotatedState) -> RotatedState:
        return self._outward(self._inner.step(state.inner), state)

    def close(self) -> None:
        self._resources.close()

    def _outward(self, inner: StageState, before: RotatedState | None) -> RotatedState:
        y = inner.best.y
        y = before.best.y if before and before.inner.best.y is y else self._rotation.back(y)
        return RotatedState(inner, replace(inner.best, y=y))
