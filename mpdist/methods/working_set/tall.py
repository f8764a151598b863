"""Problems on a tall matrix, solved from Gram matrices: one pass for those, and one for all their y."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from mpdist._arrays import Array, Vector, dot, norm
from mpdist.matrix import tall
from mpdist.matrix.meter import Meter
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.operator import Operator
from mpdist.matrix.spanned import combinations
from mpdist.matrix.tall import Gram
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import PrimalDual

Subproblems: TypeAlias = Sequence[Subproblem[PrimalDual]]
#: Solves a path of small problems.
Settle: TypeAlias = Callable[[Subproblems], Sequence[Certificate]]

#: A certificate is used only if rounding cannot have moved its squares, or its prices, by these shares.
_TRUSTED, _TRUSTED_PRICE = 1e-9, 1e-7


class Answer(NamedTuple):
    point: Vector
    #: None if rounding leaves it in doubt. Then the point is only a start.
    best: Certificate | None


def solve(paths: Sequence[Subproblems], settle: Settle) -> list[list[Answer]] | None:
    """The answers of each path, or None if rounds would be quicker."""
    operator, needs = Unwrapped.of(paths[0][0].matrix).operator, [p[0].fitted for p in paths]
    if operator is None or not all(needs):
        return None
    wanted = [one for own in needs for one in own]
    if not (operator.has_grams or tall.pays(operator.engine, sum(map(len, paths)), len(wanted))):
        return None
    grams = iter(operator.grams(wanted))
    operator.finish_sketch()
    small = [
        _GramPath(operator, path, [next(grams) for _ in own], settle)
        for path, own in zip(paths, needs, strict=True)
    ]
    # A fit that only serves to measure an error needs no y.
    formed = [own for own in small if own.sure and own.left_out is None]
    stacks = {}
    if formed:
        operator.spend_pass()
        each = [(own.gram, own.weights[own.sure]) for own in formed]
        stacks = dict(zip(formed, combinations(operator.engine, each), strict=True))
    return [own.answers(stacks.get(own)) for own in small]


class _GramPath:
    """A path, solved on a square root of its Gram matrix."""

    def __init__(
        self, operator: Operator, path: Subproblems, grams: Sequence[Gram], settle: Settle
    ) -> None:
        self._path, first, matrix = path, path[0], Unwrapped.of(path[0].matrix)
        self.gram, self.left_out = grams[0], grams[1] if len(grams) > 1 else None
        self._factors = 1.0 if matrix.factors is None else matrix.factors
        root, b = self.gram.root(first.has_intercept or matrix.centred, first.has_intercept)
        self._A = np.asfortranarray(root * self._factors)
        clock = Meter(root.size, lambda passes: operator.meter.check())
        small = Operator(open_matrix(self._A, memory=operator.engine.memory), clock)
        self._shrunk = [one.on(small, b) for one in path]
        self._found = list(settle(self._shrunk))
        self._points = [first.problem.variables.u(best.x) for best in self._found]
        self._primals = np.array([np.append(point * self._factors, -1) for point in self._points])
        self.weights = self.gram.weights(np.stack([best.y for best in self._found]), self._primals)
        self.sure = list(filter(self._is_sure, range(len(path))))

    def _is_sure(self, i: int) -> bool:
        """Whether the certificate holds with each price raised by its rounding error. It may scale y."""
        own, best, gram = self._shrunk[i], self._found[i], self.gram
        point, primal, dual = self._points[i], self._primals[i], self.weights[i, :-1]
        prices, error_bounds = best.y @ self._A, gram.error_bounds(dual)[:-1] * self._factors
        if (
            dot(np.abs(primal), gram.error_bounds(primal)) > _TRUSTED * own.square_at_stake(best)
            or dot(np.abs(dual), gram.error_bounds(dual)) > _TRUSTED * dot(best.y, best.y)
            or norm(error_bounds, np.inf) >= _TRUSTED_PRICE * norm(prices, np.inf)
        ):
            return False
        prices += np.copysign(error_bounds, prices)
        found = own.problem.with_dual(own.problem.origin(), best.y, prices).best
        self._found[i] = found = own.problem.with_primal(found, point, self._A @ point).best
        self.weights[i] *= dot(found.y, best.y) / dot(best.y, best.y)
        return own.task.verdict(found) is not None

    def answers(self, stack: Array | None) -> list[Answer]:
        """`stack` has the whole y of each answer that is sure."""
        whole, centred = {}, self._path[0].has_intercept
        for row, i in enumerate(self.sure):
            problem, primal = self._path[i].problem, self._primals[i]
            constant = -float(self.gram.means @ primal) if centred else None
            whole[i] = best = replace(self._found[i], intercept=constant)
            if stack is not None:
                whole[i] = replace(best, y=stack[row])
            elif self.left_out:
                error = self.left_out.mean_square(primal, constant or 0.0)
                whole[i] = problem.slimmed(replace(best, held_out=error))
        return [Answer(point, whole.get(i)) for i, point in enumerate(self._points)]
