"""What the driver needs of any problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import ArrayLike

from mpdist._arrays import Vector
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.operator import Operator
from mpdist.result import Status


@dataclass(frozen=True, slots=True, kw_only=True)
class Certificate:
    """The best primal and dual points so far, and what they prove of the user's own problem."""

    x: Vector
    y: Vector
    objective: float
    lower_bound: float
    residual: float
    #: Aᵀy, once a y has been priced.
    aty: Vector | None = None
    #: A lower estimate of the matrix's norm, which shows when Aᵀy may have vanished.
    matrix_norm: float = 0.0


class Problem(ABC):
    A: Matrix

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """The arguments that make this problem again."""

    def _matrices(self) -> tuple[Matrix, ...]:
        return (self.A,)

    def _with(self, **changes: Any) -> Self:
        # A user's subclass may take other arguments.
        kind: Any = next(k for k in type(self).__mro__ if k.__module__.startswith("mpdist."))
        return kind(**self._arguments() | changes)  # type: ignore[no-any-return]

    def _reopened(self, **where: Any) -> Self:
        """The same problem, with its matrices opened with these arguments."""
        return self._with(A=open_matrix(self.A, **where))

    def _at(self, value: float) -> Self:
        """The same problem, with another value of the number that `sweep` varies."""
        raise InputError(f"{type(self).__name__} has no parameter to sweep")

    def _operator(self, permit: Callable[[float], None]) -> Operator:
        return Operator(self.A, permit)

    def _least_delta(self, best: Certificate) -> float | None:
        return None

    @abstractmethod
    def _warm(self, x: ArrayLike, y: ArrayLike) -> Certificate:
        """An earlier answer, which proves nothing here until it has been multiplied again."""

    @abstractmethod
    def _scale(self) -> float:
        """The size, in the units of eps, that the default eps is a fraction of."""

    @abstractmethod
    def _origin(self) -> Certificate:
        """What is known before the matrix is read."""

    @abstractmethod
    def _verdict(
        self, best: Certificate, eps: float, operator: Operator
    ) -> tuple[Status, str] | None:
        """The status and the message, if `best` settles the problem."""

    @abstractmethod
    def _shortfall(self, best: Certificate, eps: float) -> str:
        """In words, how far `best` is from settling it."""
