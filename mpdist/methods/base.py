"""What the driver needs of any method."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, Protocol, TypeVar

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

    def close(self) -> None:
        """Free what the run has set up, however it ended."""


class Method(ABC):
    """The options of a method."""

    _name: ClassVar[str]

    @abstractmethod
    def _bind(self, problem: BasisPursuit, operator: Operator, seed: int) -> Solver[Any]: ...
