"""What working sets need of a problem: its solution on the held columns, and what to price."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector, norm
from mpdist.geometry.atoms import Entries, Groups
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.views import Normal
from mpdist.methods.base import Task
from mpdist.methods.working_set import restricted, small_lasso, small_svm
from mpdist.methods.working_set.columns import Columns
from mpdist.problems.base import Certificate, Problem
from mpdist.problems.constrained import Constrained
from mpdist.problems.dantzig import Dantzig
from mpdist.problems.lasso import Lasso
from mpdist.problems.svm import L1SVM


class Query(NamedTuple):
    """A vector to multiply by Aᵀ. Columns where the product exceeds `floor` are wanted."""

    vector: Array
    floor: float
    #: Improves a certificate, given the product.
    absorb: Callable[[Certificate, Array], Certificate]


class Offer(NamedTuple):
    #: On the held columns.
    x: Array
    queries: list[Query]
    #: The small problem's least value, or None if it has no solution yet.
    value: float | None


@dataclass
class Master(ABC):
    task: Task[Any]
    #: The problem's own map.
    operator: LinearMap

    @property
    def one_sided(self) -> bool:
        return bool(getattr(self.task.problem, "nonnegative", False))

    @property
    def centred(self) -> bool:
        return False

    @property
    def matrix(self) -> LinearMap:
        """The one whose columns are held."""
        return self.operator

    @property
    def atoms(self) -> Entries | Groups:
        return self.task.problem._variables.atoms  # type: ignore[no-any-return]

    @abstractmethod
    def offer(self, columns: Columns, last: Array, *, thorough: bool) -> Offer:
        """`thorough` is for when the last offer marked no column, and yet settled nothing."""

    @abstractmethod
    def with_primal(self, best: Certificate, point: Array, columns: Columns) -> Certificate: ...

    def x(self, point: Array) -> Array:
        return self.task.problem._variables.x(point)  # type: ignore[no-any-return]


class _Pursuit(Master):
    task: Task[Constrained]

    def offer(self, columns: Columns, last: Array, *, thorough: bool) -> Offer:
        problem = self.task.problem
        found = restricted.Proposal(np.zeros(0), residuals=[problem._first_dual()])
        if len(columns):
            found = restricted.propose(problem, self.task.eps, columns, thorough=thorough)
        # Orthogonality holds only to rounding, and noise must not mark a column.
        noise = 1e-12 * columns.norms.max(initial=0)
        queries = [self._query(y, 1 + 1e-9, True) for y in found.duals]
        queries += [self._query(r, noise * norm(r, 2), found.sharp) for r in found.residuals]
        x = np.maximum(found.x, 0) if problem.nonnegative else found.x
        return Offer(
            x, queries, self.atoms.among(columns.indices).total(x) if found.duals else None
        )

    def _query(self, y: Array, floor: float, vouches: bool) -> Query:
        def absorb(best: Certificate, aty: Array) -> Certificate:
            better = self.task.problem._with_dual(best, y, aty)[0]
            return (
                better
                if vouches or not self.task.problem._is_hopeless(better, self.operator)
                else best
            )

        return Query(y, floor, absorb)

    def with_primal(self, best: Certificate, point: Array, columns: Columns) -> Certificate:
        return self.task.problem._with_primal(best, point, columns.times(point), 1.0)


class _Selector(Master):
    """The Dantzig selector, with one set of A's own columns for its variables and its constraints."""

    task: Task[Dantzig]
    operator: Normal

    @property
    def matrix(self) -> LinearMap:
        return self.operator.inner

    def offer(self, columns: Columns, last: Array, *, thorough: bool) -> Offer:
        problem, eps, point = self.task.problem, self.task.eps, np.zeros(self.atoms.size)
        found = restricted.Proposal(np.zeros(0))
        if len(columns):
            found = restricted.square(problem, eps, columns, thorough=thorough)
        point[columns.indices] = found.x

        def dual(weights: Vector) -> Query:
            y = np.zeros(len(point))
            y[columns.indices] = weights
            return Query(
                columns.times(y), 1 + 1e-9, lambda best, aty: problem._with_dual(best, y, aty)[0]
            )

        def primal(best: Certificate, atr: Array) -> Certificate:
            return problem._with_primal(best, point, problem._target - atr, 1.0)

        residual = Query(problem.b - columns.times(point), problem.delta + 0.99 * eps, primal)
        return Offer(
            found.x, [*map(dual, found.duals), residual], norm(found.x, 1) if found.duals else None
        )

    def with_primal(self, best: Certificate, point: Array, columns: Columns) -> Certificate:
        return best  # Its misfit is known only after the pass.


class _Lasso(Master):
    task: Task[Lasso]

    @property
    def centred(self) -> bool:
        return self.task.problem.intercept

    def offer(self, columns: Columns, last: Array, *, thorough: bool) -> Offer:
        problem, x, value, r = self.task.problem, last, None, self.task.problem._target
        if len(columns):
            small = small_lasso.Small(
                columns.gram,
                columns.lines @ r,
                2 * problem._scale(),
                problem.lam,
                self.atoms.among(columns.indices).labels,
            )
            x, inner = small.solve(last, self.task.eps * (1e-6 if thorough else 1e-3))
            r, value = problem._centred(r - inner @ columns.lines), small.objective(x)
        query = Query(r, problem.lam, lambda best, atr: problem._with_dual(best, r, atr))
        return Offer(x, [query], value)

    def with_primal(self, best: Certificate, point: Array, columns: Columns) -> Certificate:
        return self.task.problem._with_primal(best, point, columns.times(point))


class _Machine(Master):
    task: Task[L1SVM]

    @property
    def atoms(self) -> Entries:
        return Entries(self.operator.shape[1])

    def offer(self, columns: Columns, last: Array, *, thorough: bool) -> Offer:
        problem, w, value = self.task.problem, last, None
        if len(columns):
            tolerance = self.task.eps * (1e-6 if thorough else 1e-3)
            w, y, margin = small_svm.solve(
                columns.lines, problem.labels, problem._radius, tolerance
            )
            value = -margin
        else:
            y = problem.labels * problem._origin().y
        floor = float(np.abs(columns.lines @ y).max(initial=0)) * (1 + 1e-9)
        return Offer(
            w, [Query(y, floor, lambda best, xty: problem._with_dual(best, y, xty)[0])], value
        )

    def with_primal(self, best: Certificate, point: Array, columns: Columns) -> Certificate:
        return self.task.problem._with_primal(best, point, columns.times(point))[0]

    def x(self, point: Array) -> Array:
        return point


def kind_for(problem: Problem) -> type[Master] | None:
    if isinstance(problem, L1SVM):
        return _Machine
    if not isinstance(problem, Constrained | Lasso):
        return None
    if not isinstance(problem._variables.atoms, Entries | Groups):
        return None
    if isinstance(problem, Lasso):
        return _Lasso
    if isinstance(problem, Dantzig) and problem.contrast is None:
        return _Selector
    return _Pursuit if problem._fit.blocks is None else None
