"""What the driver needs of any method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from mpdist.matrix.operator import Operator
from mpdist.problems.base import Certificate
from mpdist.problems.basis_pursuit import BasisPursuit


class State(Protocol):
    """An immutable record of a run between two steps."""

    @property
    def best(self) -> Certificate: ...

    @property
    def stages(self) -> int: ...


S = TypeVar("S", bound=State)


class Solver(ABC, Generic[S]):
    """A method bound to a problem. A step that is cut short leaves the state before it whole."""

    @abstractmethod
    def start(self) -> S: ...

    @abstractmethod
    def step(self, state: S) -> S: ...

    def known(self) -> Certificate | None:
        """What the solvers before this one in a sweep have found for its problem."""
        return None

    def remark(self, state: S) -> str:
        """Anything that the user should know of how the run went."""
        return ""

    def close(self) -> None:
        """Free what the run has set up, however it ended."""


class Task(NamedTuple):
    problem: BasisPursuit
    eps: float
    seed: int
    #: An earlier answer to start from.
    start: Certificate | None


class Method(ABC):
    """The options of a method."""

    _name: ClassVar[str]

    @abstractmethod
    def _bind(self, task: Task, operator: Operator) -> Solver[Any]: ...

    def _bind_all(self, tasks: Sequence[Task], operator: Operator) -> Iterator[Solver[Any]]:
        """Solvers for problems that differ in δ alone, to be run one after another."""
        return iter([self._bind(task, operator) for task in tasks])
