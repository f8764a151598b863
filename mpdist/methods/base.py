"""What the driver needs of any method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from mpdist._public import PublicClass
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation, Verdict


class State(Protocol):
    """An immutable record of a run between two steps."""

    @property
    def best(self) -> Certificate: ...

    @property
    def stages(self) -> int: ...

    @property
    def steps(self) -> int:
        """Those of a kind of which there is no telling how many will be needed."""


S = TypeVar("S", bound=State)


class Solver(ABC, Generic[S]):
    """A method bound to a problem. A step that is cut short leaves the state before it whole."""

    #: The class of its states, whose annotations say how a checkpoint is read.
    state_kind: Any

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
        """What the solvers before this one on a path have found for its problem."""
        return None

    def remark(self, state: S) -> str:
        """Anything that the user should know of how the run went."""
        return ""

    def presented(self, best: Certificate) -> Certificate:
        """The last certificate, in the form in which this method returns it."""
        return best

    def close(self) -> None:
        """Free what the run has set up, however it ended."""


class Task(NamedTuple):
    problem: Formulation
    accuracy: Accuracy
    seed: int
    #: An earlier answer to start from.
    start: Certificate | None
    #: What another method has already proved of this problem.
    known: Certificate | None = None

    def eps_for(self, best: Certificate) -> float:
        return self.problem.eps_for(best, self.accuracy)

    def verdict(self, best: Certificate) -> Verdict | None:
        return self.problem.verdict(best, self.eps_for(best))

    def first_certificate(self) -> Certificate:
        return self.known or self.problem.origin()


#: Each path is problems that differ in one number. All are on one operator.
Paths: TypeAlias = Sequence[Sequence[Task]]
#: Given the `held_out` of the first few problems of every path, whether no further one is wanted.
EarlyStopping: TypeAlias = Callable[[Sequence[Sequence[float | None]]], bool]


class Solvers(ABC):
    """Those of some paths, whose problems are run one after another."""

    @abstractmethod
    def solver(self, path: int, index: int) -> Solver[Any]: ...

    def close(self) -> None:  # noqa: B027
        """Free what they have shared."""


@dataclass
class _Apart(Solvers):
    make: Callable[[Task], Solver[Any]]
    paths: Paths

    def solver(self, path: int, index: int) -> Solver[Any]:
        return self.make(self.paths[path][index])


class Method(PublicClass):
    """The options of a method, as users construct them: a frozen dataclass."""


M = TypeVar("M", bound=Method)


@dataclass(frozen=True)
class Algorithm(Generic[M]):
    """All that the rest of the package knows of a method."""

    name: str
    kind: type[M]
    #: Why it cannot solve a problem, if it cannot.
    objection: Callable[[Formulation], str | None]
    solver: Callable[[M, Task], Solver[Any]]
    #: For a method whose solvers share work along a path, or between paths.
    joint: Callable[[M, Paths, EarlyStopping | None], Solvers] | None = None

    def by_default(self, reason: str) -> "Choice":
        return Choice(self, self.kind(), reason)


class Choice(NamedTuple):
    algorithm: Algorithm[Any]
    options: Method
    reason: str
    #: Puts a solver under the eye of `auto`.
    overseer: Callable[[Solver[Any], Task], Solver[Any]] = lambda solver, task: solver

    def solver(self, task: Task) -> Solver[Any]:
        return self.overseer(self.algorithm.solver(self.options, task), task)

    def solvers(self, paths: Paths, early_stopping: EarlyStopping | None) -> Solvers:
        """They are not yet under the eye of the overseer."""
        if self.algorithm.joint:
            return self.algorithm.joint(self.options, paths, early_stopping)
        return _Apart(partial(self.algorithm.solver, self.options), paths)
