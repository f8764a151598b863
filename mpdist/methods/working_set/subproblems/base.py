"""What working sets need of a problem: its solution on the held columns, and what to price."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from mpdist._arrays import Array, Vector, dot
from mpdist.functions.atomic import SeparableNorm
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.base import Task
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.snapshot import Iterate
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation, PrimalDual

#: A Gram matrix of so many multiplications takes less time than loading the kernels of an iteration.
_SMALL = 2e7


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
    #: The held columns times x, if that is known.
    image: Array | None = None
    #: Whether it comes from a dense method, whose cost is cubic.
    is_dense: bool = True
    #: Whether it was left short of the accuracy that a certificate needs.
    is_rough: bool = False
    #: Whether that was for lack of effort.
    is_spent: bool = False
    #: As in `Iterate`, with the dual point whole.
    lam: float = 0.0
    dual: Array | None = None
    balance: float = 0.0

    def iterate(self, space: Workspace) -> Iterate:
        used = np.flatnonzero(self.x)
        found = Iterate(space.indices[used], self.x[used], self.lam, balance=self.balance)
        if self.dual is None:
            return found
        rows = np.flatnonzero(self.dual)
        return found._replace(dual_support=rows, dual_values=self.dual[rows])


P = TypeVar("P", bound=PrimalDual, covariant=True)


@dataclass(frozen=True)
class Subproblem(ABC, Generic[P]):
    #: Whether a better bound can make more of the same primal point.
    follows_bound: ClassVar[bool] = False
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

    @property
    def sparsity(self) -> float:
        """The number that varies along a path. The larger it is, the sparser the answer."""
        return 0.0

    @property
    @abstractmethod
    def response(self) -> Array:
        """A vector that the columns of the answer go far to explain."""

    @property
    def fitted(self) -> Vector | None:
        """The b, if A matters to the problem only through ‖A·x − b‖₂."""
        return None

    def on(self, matrix: LinearMap, b: Vector) -> Self:
        """If it has a `fitted`: the same problem, for other data with the same Gram matrix."""
        problem = self._posed_on(matrix, b)
        return type(self)(self.task._replace(problem=problem, start=None), problem, self.atoms)

    def _posed_on(self, matrix: LinearMap, b: Vector) -> P:
        raise NotImplementedError

    def square_at_stake(self, best: Certificate) -> float:
        """If it has a `fitted`: the size against which an error in ‖A·x − b‖₂² counts."""
        return best.residual**2

    def solve(self, space: Workspace, last: Iterate | None) -> Solution:
        """By an iteration. But a dense method takes over once that has cost as much as it would."""
        x = np.zeros(len(space), space.dtype)
        if not len(space):
            return self.factorised(space, x)
        if last is not None:
            x = last.point(self.atoms.size)[space.indices].astype(x.dtype)
            x = np.maximum(x, 0) if self.problem.nonnegative else x
        fits = space.dense_fits
        if not (fits and (space.factorising or self.is_small(space))):
            effort = space.effort(self.dense_rows(space) if fits else None)
            found = self.iterated(space, x, last, effort)._replace(is_dense=False)
            if not (fits and effort.is_spent):
                return found._replace(
                    is_rough=found.is_rough or effort.is_spent, is_spent=effort.is_spent
                )
            space.outrun, x = True, found.x
        space.descent = None
        return self.factorised(space, x)

    def is_small(self, space: Workspace) -> bool:
        return len(space) ** 2 * space.columns.length <= _SMALL

    def dense_rows(self, space: Workspace) -> int:
        """Those from which each step of its dense method forms a Gram matrix."""
        return 0

    @abstractmethod
    def factorised(self, space: Workspace, x: Array) -> Solution:
        """By a dense method, whose work does not depend on correlation. There may be no columns."""

    @abstractmethod
    def iterated(
        self, space: Workspace, x: Array, last: Iterate | None, effort: Effort
    ) -> Solution:
        """By steps whose cost is linear in the entries held, from x."""

    def with_primal(self, best: Certificate, space: Workspace, found: Solution) -> Certificate:
        image = self._image(space, found.x, found.image)
        return self.problem.with_primal(best, space.spread(found.x), image).best

    def with_sparse(self, best: Certificate, space: Workspace, x: Array) -> Certificate:
        return self._preferring(best, space.spread(x), self._image(space, x, None))

    def _image(self, space: Workspace, x: Array, known: Array | None) -> Array:
        image = space.columns.times(x) if known is None else known
        return image + dot(x, space.columns.means) if self.centred else image

    def _preferring(self, best: Certificate, point: Array, image: Array) -> Certificate:
        other = self.problem.with_primal(replace(best, residual=math.inf), point, image).best
        return other if self.task.verdict(other) else best

    def _dual_query(self, y: Array, floor: float) -> Query:
        return Query(y, floor, lambda best, aty: self.problem.with_dual(best, y, aty).best)
