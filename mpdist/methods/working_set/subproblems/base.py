"""What working sets need of a problem: its solution on the held columns, and what to price."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Self, TypeVar

from mpdist._arrays import Array
from mpdist.functions.atomic import SeparableNorm
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.base import Task
from mpdist.methods.working_set.columns import Columns
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation, PrimalDual


class Query(NamedTuple):
    """A vector to multiply by Aᵀ. Columns where the product exceeds `floor` are wanted."""

    vector: Array
    floor: float
    #: Improves a certificate, given the product.
    absorb: Callable[[Certificate, Array], Certificate]


class Solution(NamedTuple):
    #: On the held columns.
    x: Array
    queries: list[Query]
    #: The subproblem's least value, or None if it has no feasible point yet.
    value: float | None
    #: Seeks an x with fewer nonzeros, which is preferred if it too settles the problem.
    sparser: Callable[[], Array | None] = lambda: None


P = TypeVar("P", bound=PrimalDual, covariant=True)


@dataclass(frozen=True)
class Subproblem(ABC, Generic[P]):
    task: Task
    problem: P
    atoms: SeparableNorm

    @classmethod
    def of(cls, task: Task) -> Self | None:
        problem = cls.accepted(task.problem)
        atoms = problem.variables.norm.separable() if problem else None
        return cls(task, problem, atoms) if problem and atoms else None

    @staticmethod
    @abstractmethod
    def accepted(problem: Formulation) -> P | None:
        """The problem, if its loss or its constraint is one that this class solves for."""

    @property
    def centred(self) -> bool:
        """Whether the columns are to be held less their means."""
        return False

    @property
    def matrix(self) -> LinearMap:
        """The one whose columns are held."""
        return self.problem.operator

    @abstractmethod
    def solve(self, columns: Columns, last: Array, *, thorough: bool) -> Solution:
        """`thorough` is for when the last solution marked no column, and yet settled nothing."""

    def with_primal(self, best: Certificate, point: Array, columns: Columns) -> Certificate:
        return self.problem.with_primal(best, point, columns.times(point)).best

    def with_sparse(self, best: Certificate, point: Array, columns: Columns) -> Certificate:
        return self._preferring(best, point, columns.times(point))

    def _preferring(self, best: Certificate, point: Array, image: Array) -> Certificate:
        other = self.problem.with_primal(replace(best, residual=math.inf), point, image).best
        return other if self.task.verdict(other) else best

    def _dual_query(self, y: Array, floor: float) -> Query:
        return Query(y, floor, lambda best, aty: self.problem.with_dual(best, y, aty).best)
