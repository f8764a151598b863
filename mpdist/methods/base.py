"""What the driver needs of any method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from mpdist.matrix.linear_map import LinearMap
from mpdist.problems.base import Certificate, Problem


class State(Protocol):
    """An immutable record of a run between two steps."""

    @property
    def best(self) -> Certificate: ...

    @property
    def stages(self) -> int: ...


P = TypeVar("P", bound=Problem, covariant=True)
S = TypeVar("S", bound=State)


class Solver(ABC, Generic[S]):
    """A method bound to a problem. A step that is cut short leaves the state before it whole."""

    #: The class of its states, whose annotations say how a checkpoint is read.
    state_kind: ClassVar[type]

    @property
    def makes_passes(self) -> bool:
        """If it does not, the cores are free for BLAS."""
        return True

    @abstractmethod
    def start(self) -> S: ...

    @abstractmethod
    def step(self, state: S) -> S: ...

    def resume(self, state: S) -> None:
        """Rebuild whatever is held outside the state, before the first step from a checkpoint."""

    def known(self) -> Certificate | None:
        """What the solvers before this one in a sweep have found for its problem."""
        return None

    def remark(self, state: S) -> str:
        """Anything that the user should know of how the run went."""
        return ""

    def presented(self, best: Certificate) -> Certificate:
        """The last certificate, in the form in which this method returns it."""
        return best

    def close(self) -> None:
        """Free what the run has set up, however it ended."""


class Task(NamedTuple, Generic[P]):
    problem: P
    eps: float
    seed: int
    #: An earlier answer to start from.
    start: Certificate | None
    #: What another method has already proved of this problem.
    known: Certificate | None = None


class Method(ABC):
    """The options of a method."""

    _name: ClassVar[str]

    def _arguments(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @abstractmethod
    def _misfit(self, problem: Problem, operator: LinearMap) -> str | None:
        """Why it cannot solve this problem, if it cannot."""

    @abstractmethod
    def _bind(self, task: Task[Any], operator: LinearMap) -> Solver[Any]: ...

    def _bind_all(self, tasks: Sequence[Task[Any]], operator: LinearMap) -> Iterator[Solver[Any]]:
        """Solvers for problems that differ in one number, to be run one after another."""
        return iter([self._bind(task, operator) for task in tasks])
