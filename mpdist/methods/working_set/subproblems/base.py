"""What working sets need of a problem: its solution on the held columns, and what to price."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from mpdist._arrays import Array, Indices, Vector, dot
from mpdist.functions.atomic import SeparableNorm
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.tall import Fitted
from mpdist.methods.base import Task
from mpdist.methods.working_set.effort import Effort
from mpdist.methods.working_set.snapshot import Iterate
from mpdist.methods.working_set.subproblems import finish
from mpdist.methods.working_set.subproblems.solution import Query, Solution
from mpdist.methods.working_set.tuning import Dense, Growth
from mpdist.methods.working_set.workspace import Workspace
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation, PrimalDual

P = TypeVar("P", bound=PrimalDual, covariant=True)


@dataclass(frozen=True)
class Subproblem(ABC, Generic[P]):
    #: Whether a primal point is worth offering again after the lower bound has improved.
    follows_bound: ClassVar[bool] = False
    #: The factorisations that its dense method usually takes.
    dense_steps: ClassVar[int] = 60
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
    def has_intercept(self) -> bool:
        return self.centred

    @property
    def matrix(self) -> LinearMap:
        """The matrix whose columns are held."""
        return self.problem.operator

    @property
    def sparsity(self) -> float:
        """The number that varies along a path. The larger it is, the sparser the answer."""
        return 0.0

    @property
    @abstractmethod
    def response(self) -> Array:
        """The vector that the answer's columns mostly explain, such as b."""

    @property
    def uses_all(self) -> bool:
        """Whether its answer has no zeros."""
        return False

    @property
    def suits_sampling(self) -> bool:
        """Whether least squares on some rows of `response` is a guide to its columns."""
        return True

    @property
    def fitted(self) -> list[Fitted]:
        """If A matters only through ‖A·x − b‖₂: that b, and then the same for any rows left out."""
        return []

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
        """Iterate, until that has cost as much as a dense method would. Then that takes over."""
        x = np.zeros(len(space), space.dtype)
        if not len(space):
            return self.factorised(space, x)
        if last is not None:
            x = last.point(self.atoms.size)[space.indices].astype(x.dtype)
            x = np.maximum(x, 0) if self.problem.nonnegative else x
            space.eps = last.eps
        if self.is_small(space) and space.dense_fits:
            return self.factorised(space, x)
        if last and last.aside is not None and space.fits(Growth.FACTOR * int(np.count_nonzero(x))):
            return self._finished(space, x, last.aside)
        start, first = x, self._dense_cost(space, x)
        effort = Effort(space.matrix.meter, 0.0, first / Dense.AFTER_STALLING)
        while not (space.factorising and first < math.inf):
            if (cost := self._dense_cost(space, x)) <= effort.spent:
                start = x
                break
            effort.most = min(cost, space.most_effort)
            found = self.iterated(space, x, last, effort)._replace(is_dense=False)
            if not effort.is_spent:
                return found
            if effort.gave_up:
                break
            if effort.spent >= space.most_effort:
                return found._replace(is_rough=True, is_spent=True)
            x, last = found.x, found.iterate(space)
        return self._finished(space, start, None)

    def _finished(self, space: Workspace, x: Array, aside: Indices | None) -> Solution:
        space.went_dense, space.descent = True, None
        return finish.solve(self.factorised, space, x, aside, self.problem.nonnegative)

    def _dense_cost(self, space: Workspace, x: Array) -> float:
        return space.dense_cost(finish.likely_size(space, x), self.dense_steps)

    def is_small(self, space: Workspace) -> bool:
        return len(space) ** 2 * space.columns.length <= Dense.SMALL

    @abstractmethod
    def factorised(self, space: Workspace, x: Array) -> Solution:
        """Solve by a dense method, whatever the correlation. There may be no columns."""

    @abstractmethod
    def iterated(
        self, space: Workspace, x: Array, last: Iterate | None, effort: Effort
    ) -> Solution:
        """Solve from x, by steps whose cost is linear in the entries held."""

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
