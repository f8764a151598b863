"""Solving a rotated copy of an ℓ2 problem, whose entries are of even size."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from mpdist.matrix.operator import Operator
from mpdist.matrix.preprocessing import rotated
from mpdist.methods.base import Method, Solver, Task
from mpdist.methods.stages import StageState
from mpdist.problems.base import Certificate


@dataclass(frozen=True, slots=True)
class RotatedState:
    inner: StageState
    #: The inner certificate, with y in the user's coordinates.
    best: Certificate

    @property
    def stages(self) -> int:
        return self.inner.stages


@dataclass
class Preprocessed(Solver[RotatedState]):
    state_kind = RotatedState
    task: Task[Any]
    operator: Operator
    scratch: str | None
    method: Method

    def __post_init__(self) -> None:
        self._resources = ExitStack()

    def start(self) -> RotatedState:
        self._copy()
        return self._outward(self._inner.start(), None)

    def resume(self, state: RotatedState) -> None:
        self._copy()

    def _copy(self) -> None:
        problem, _, seed, start, _ = self.task
        copy = rotated(self.operator, seed, self.scratch)
        matrix, self._rotation = self._resources.enter_context(copy)
        task = self.task._replace(
            problem=problem._with(A=matrix, b=self._rotation(problem.b)),
            start=start and replace(start, y=self._rotation(start.y)),
        )
        self._inner = self.method._bind(task, self.operator.on(matrix))

    def step(self, state: RotatedState) -> RotatedState:
        return self._outward(self._inner.step(state.inner), state)

    def close(self) -> None:
        self._resources.close()

    def _outward(self, inner: StageState, before: RotatedState | None) -> RotatedState:
        y = inner.best.y
        y = before.best.y if before and before.inner.best.y is y else self._rotation.back(y)
        return RotatedState(inner, replace(inner.best, y=y))
