"""Solving a rotated copy of an ℓ2 problem, whose entries are of even size."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from mpdist.matrix.operator import Operator
from mpdist.matrix.preprocessing import rotated
from mpdist.methods.base import Solver, State
from mpdist.problems.base import Certificate
from mpdist.problems.basis_pursuit import BasisPursuit


@dataclass(frozen=True, slots=True)
class RotatedState:
    inner: State
    #: The inner certificate, with y in the user's coordinates.
    best: Certificate

    @property
    def stages(self) -> int:
        return self.inner.stages


@dataclass
class Preprocessed(Solver[RotatedState]):
    problem: BasisPursuit
    operator: Operator
    seed: int
    scratch: str | None
    bind: Callable[[BasisPursuit, Operator], Solver[Any]]

    def __post_init__(self) -> None:
        self._resources = ExitStack()

    def start(self) -> RotatedState:
        copy = rotated(self.operator, self.seed, self.scratch)
        matrix, self._rotation = self._resources.enter_context(copy)
        problem = BasisPursuit(matrix, self._rotation(self.problem.b), self.problem.delta, 2)
        self._inner = self.bind(problem, self.operator.on(matrix))
        return self._outward(self._inner.start(), None)

    def step(self, state: RotatedState) -> RotatedState:
        return self._outward(self._inner.step(state.inner), state)

    def close(self) -> None:
        self._resources.close()

    def _outward(self, inner: State, before: RotatedState | None) -> RotatedState:
        y = inner.best.y
        y = before.best.y if before and before.inner.best.y is y else self._rotation.back(y)
        return RotatedState(inner, replace(inner.best, y=y))
