"""Basis pursuit on the held columns alone, by the interior-point method.

It is solved for a misfit of δ + 0.9·eps. The answer then has a smaller norm than the optimum for δ, and
that margin is what the dual point may lose to the columns outside and still certify it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from mpdist._arrays import Array, Indices, Vector, conjugate, dot, norm, without_zeros
from mpdist.functions.atomic import SeparableNorm
from mpdist.methods.working_set.dense import FullPrecisionColumns
from mpdist.methods.working_set.subproblems.interior_point import CentralPoint, InteriorPoint
from mpdist.methods.working_set.tuning import Margin
from mpdist.problems.constrained.formulation import Constrained

#: The penalties on excess misfit that are tried in turn, in units of the columns' costs.
_PENALTIES = (1e3, 1e6, 1e9, 1e12)
#: An entry may be there only for the allowance, if it adds less than one of these times eps to A·x.
_SLIGHT = (100, 10, 1)


@dataclass(frozen=True)
class Proposal:
    #: On the held columns.
    x: Array
    #: Dual points with |Aᵀy| ≤ 1 on the held columns. Larger entries mark columns to add.
    duals: list[Array] = field(default_factory=list)
    #: Residuals orthogonal to the held columns, if those cannot fit b. Any nonzero entry of Aᵀr marks a
    #: column to add, and if there is none, the problem is infeasible.
    residuals: list[Array] = field(default_factory=list)
    #: Whether the residuals, as witnesses, give the least δ that could be met.
    sharp: bool = True
    #: Seeks an x without the small entries that only the allowance of eps brought in.
    sparser: Callable[[], Array | None] = lambda: None

    def expanded(self, expand: Callable[[Array], Array]) -> "Proposal":
        duals, residuals = ([*map(expand, own)] for own in (self.duals, self.residuals))
        return replace(self, duals=duals, residuals=residuals)


def propose(
    problem: Constrained, columns: FullPrecisionColumns, eps: float, *, thorough: bool
) -> Proposal:
    """`thorough` is for when the last proposal added no column, and yet settled nothing."""
    p, radius = _order(problem), problem.delta + Margin.INTERIOR_POINT * eps
    coordinates, rest = columns.basis.split(problem.target)
    least_squares = columns.basis.solve(coordinates) / columns.norms
    sharp = p == 2 and not problem.nonnegative
    # While not even least squares comes near, its residual is all that pricing needs.
    if norm(rest, 2) >= radius * len(rest) ** (0.5 - 1 / p) and (sharp or not thorough):
        return Proposal(least_squares, residuals=[rest], sharp=sharp)
    small = _Restricted(problem, eps, columns, thorough)
    return small.euclidean(coordinates, rest) if p == 2 else small.uniform(rest)


def square(
    problem: Constrained, columns: FullPrecisionColumns, eps: float, *, thorough: bool
) -> Proposal:
    """The Dantzig selector, with the held columns as its only constraints too."""
    target = problem.target[columns.indices]
    if not len(columns) or norm(target, np.inf) <= problem.delta + eps:
        return Proposal(np.zeros(len(columns)))
    return _Restricted(problem, eps, columns, thorough).solve(columns.gram, target)


@dataclass
class _Restricted:
    problem: Constrained
    eps: float
    columns: FullPrecisionColumns
    thorough: bool
    #: Which of the penalties to start from.
    level: int = 0
    #: The places of the held columns that it may use, if not all.
    among: Indices | None = None

    @property
    def _p(self) -> float:
        return _order(self.problem)

    @cached_property
    def _atoms(self) -> SeparableNorm:
        atoms = self.problem.variables.norm.separable()
        assert atoms is not None
        held = self.columns.indices
        return atoms.among(held if self.among is None else held[self.among])

    def _prices(self, A: Array, y: Array) -> Vector:
        aty = (y.conj() @ A).conj()
        return np.asarray(
            np.maximum(aty, 0) if self.problem.nonnegative else self._atoms.sizes(aty)
        )

    def euclidean(self, coordinates: Array, rest: Array) -> Proposal:
        """In the basis of the columns and of b, there is one row more than there are columns."""
        basis, size = self.columns.basis, norm(rest, 2)
        small = np.vstack([basis.T * self.columns.norms, np.zeros(len(self.columns))])
        found = self.solve(small, np.append(coordinates, size))

        def expand(y: Array) -> Array:
            return np.asarray(basis.expand(y[:-1]) + (y[-1] / size * rest if size else 0))

        return found.expanded(expand)

    def uniform(self, rest: Array) -> Proposal:
        """Few rows bind, so rows are generated as columns are: solve, and add those violated."""
        b, lines, batch = self.problem.target, self.columns.lines, 2 * len(self.columns) + 100
        rows = np.union1d(_largest(rest, batch), _largest(b, batch))
        if len(b) <= 4 * batch:
            rows = np.arange(len(b))
        while True:
            found = self.solve(lines[:, rows].T, b[rows])
            misfit = np.abs(found.x @ lines - b)
            allowed = max(misfit[rows].max(), self.problem.delta + 0.99 * self.eps)
            if misfit.max() <= allowed:
                break
            misfit[rows] = 0
            rows = np.union1d(rows, _largest(misfit, batch))

        def expand(y: Array) -> Array:
            whole = np.zeros_like(b)
            whole[rows] = y
            return whole

        if found.residuals and not self.thorough:
            return Proposal(found.x, residuals=[rest, expand(found.residuals[0])], sharp=False)
        return found.expanded(expand)

    def solve(self, A: Array, b: Array) -> Proposal:
        found = self.penalised(A, b)
        if not found.duals:
            return found
        return replace(found, sparser=partial(self._sparser, A, b, found))

    def _sparser(self, A: Array, b: Array, found: Proposal) -> Array | None:
        """The answer on its large entries alone, if that could be certified too."""
        atoms, bound = self._atoms, self._value(A, b, found.duals[-1])
        shares = atoms.sizes(found.x * np.linalg.norm(A, self._p, axis=0))[atoms.labels]
        for kept in without_slight(shares, self.eps):
            fewer, x = replace(self, among=kept).penalised(A[:, kept], b), np.zeros_like(found.x)
            x[kept] = fewer.x
            if fewer.duals and atoms(x) <= bound:
                return np.maximum(x, 0) if self.problem.nonnegative else x
        return None

    def penalised(self, A: Array, b: Array) -> Proposal:
        """Raises the penalty until x fits, or until raising it no longer helps."""
        limit, before, found = self.problem.delta + self.eps, np.inf, None
        for level in range(self.level, len(_PENALTIES)):
            path = self._path(A, b, _PENALTIES[level])
            last, y = path[-1]
            misfit = norm(A @ last - b, self._p)
            if fitting := [x for x, _ in path if norm(A @ x - b, self._p) <= limit]:
                self.level = level
                x = min(fitting, key=self._atoms)
                duals = self._duals(A, b, [y for _, y in path], self._atoms(x))
                # An early iterate may fit where the penalty is too small for the last one to. And a
                # penalty that is only just large enough fits, but does not leave the margin.
                ample = misfit <= limit and x is not last
                if ample or self._value(A, b, duals[-1]) >= self._atoms(x):
                    return Proposal(self._purified(A, b, x, duals[-1]), duals)
                found = Proposal(x, duals)
            if misfit > 0.99 * before and not self.thorough:
                break
            before = misfit
        return found or Proposal(last, residuals=[self._witness(A, b, last, y)])

    def _witness(self, A: Array, b: Array, x: Array, y: Array) -> Array:
        """y, made orthogonal to the columns in use, up to rounding rather than up to the penalty."""
        norms = np.maximum(np.linalg.norm(A, axis=0), 1e-300)
        used, witness = A / norms, y
        if self.problem.nonnegative:
            # Both xⱼ and its dual slack may be large where columns are dependent, but not the slack of
            # a column in use.
            slack = -(y @ used) / (norm(y, 2) or 1)
            used = used[:, slack < np.minimum(1e-4, x * norms / norm(b, 2))]
        for _ in range(2):
            witness = witness - used @ np.linalg.lstsq(used, witness)[0]
        return witness

    def _path(self, A: Array, b: Array, penalty: float) -> list[tuple[Array, Array]]:
        """The iterates (x, y) for the problem scaled to unit columns and a unit b."""
        problem, unit = self.problem, norm(b, self._p)
        labels = self._atoms.labels
        order, widths = np.argsort(labels, kind="stable"), np.bincount(labels)
        norms = np.bincount(labels, np.linalg.norm(A, self._p, axis=0)) / widths
        norms = without_zeros(norms)
        typical = float(np.median(norms))
        cost, rows, norms = typical / norms, _real(b / unit), norms[labels]
        parts = len(rows) // len(b)
        method = InteriorPoint(
            _real_matrix((A / norms)[:, order]),
            cost,
            parts * widths,
            len(rows) if self._p == 2 else parts,
            nonnegative=problem.nonnegative,
        )
        radius, margin = (
            (problem.delta + Margin.INTERIOR_POINT * self.eps) / unit,
            Margin.INTERIOR_POINT * self.eps / unit,
        )
        path, back = [], np.argsort(order)
        for point in method.iterates(rows, radius, penalty):
            problem.operator.meter.check()
            x, y = point.x.view(A.dtype)[back], point.y.view(A.dtype)
            path.append((x * (unit / norms), y / typical))
            size = norm(y, conjugate(self._p))
            if _accurate(point, float(cost @ self._atoms.sizes(x)), margin * size, penalty):
                break
        return path

    def _value(self, A: Array, b: Array, y: Array) -> float:
        """The bound that y would give if there were no other columns."""
        value = dot(b, y) - self.problem.delta * norm(y, conjugate(self._p))
        return value / float(self._prices(A, y).max(initial=1.0))

    def _duals(self, A: Array, b: Array, path: list[Array], objective: float) -> list[Array]:
        """The best dual point, after the most central one that would still certify.

        An optimal dual point of a uniform fit sits on few rows, so columns outside correlate with it by
        chance. Earlier points of the central path are spread over many more.
        """
        values = np.array([self._value(A, b, y) for y in path])
        best = int(values.argmax())
        needed = objective + 0.1 * (values[best] - objective)
        if self._p == 2 or values[best] <= objective:
            return [path[best]]
        first = int(np.argmax(values >= needed))  # Not 0, where y = 0.
        share = (needed - values[first - 1]) / (values[first] - values[first - 1])
        return [path[first - 1] + share * (path[first] - path[first - 1]), path[best]]

    def _purified(self, A: Array, b: Array, x: Array, y: Array) -> Array:
        """With exact zeros where the dual constraint is slack, if x still fits then."""
        slack, sizes = 1 - self._prices(A, y), self._atoms.sizes(x)
        for ratio in 1e-2, 1e-4, 1e-6:
            pure = np.where((sizes < ratio * slack * sizes.max())[self._atoms.labels], 0, x)
            if norm(A @ pure - b, self._p) <= self.problem.delta + Margin.MOST * self.eps:
                return pure
        return x


def without_slight(shares: Vector, eps: float) -> Iterator[Indices]:
    """Ever larger parts of a support, given what each column's atom adds to A·x."""
    tried = 0
    for slight in _SLIGHT:
        kept = np.flatnonzero(shares > slight * eps)
        if tried < len(kept) <= 0.75 * np.count_nonzero(shares):
            tried = len(kept)
            yield kept


def _order(problem: Constrained) -> float:
    assert problem.fit.order is not None
    return problem.fit.order


def _accurate(point: CentralPoint, objective: float, margin: float, penalty: float) -> bool:
    excess = penalty * point.sigma
    if excess > 100 * point.gap:  # The constraint cannot be met at this penalty.
        return point.gap <= 1e-6 * (objective + excess)
    return point.gap <= min(0.02 * margin, 1e-6 * objective)


def _largest(values: Array, count: int) -> Indices:
    return np.argpartition(-np.abs(values), min(count, len(values)) - 1)[:count]


def _real(vector: Array) -> Vector:
    """Real and imaginary parts, interleaved."""
    return np.ascontiguousarray(vector).view(np.float64)


def _real_matrix(A: Array) -> Array:
    """The same map on interleaved parts."""
    if not np.iscomplexobj(A):
        return np.ascontiguousarray(A)
    return np.kron(A.real, np.eye(2)) + np.kron(A.imag, [[0, -1], [1, 0]])
