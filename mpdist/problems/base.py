"""What the driver needs of any problem."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from mpdist._arrays import Vector
from mpdist.matrix.matrix import Matrix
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
