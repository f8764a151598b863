"""Problems on a tall matrix, solved from its Gram matrix: one pass for that, and one for all their y."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from mpdist._arrays import Array, Vector, dot, norm
from mpdist.matrix import tall
from mpdist.matrix.meter import Meter
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.operator import Operator
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import PrimalDual

Subproblems: TypeAlias = Sequence[Subproblem[PrimalDual]]

#: A certificate is used only if rounding cannot have moved its squares, or its prices, by these shares.
_TRUSTED, _TRUSTED_PRICE = 1e-9, 1e-7


class Answer(NamedTuple):
    point: Vector
    #: None if rounding leaves it in doubt. Then the point is only a start.
    best: Certificate | None


def solve(
    matrix: Unwrapped, problems: Subproblems, settle: Callable[[Subproblems], Sequence[Certificate]]
) -> list[Answer] | None:
    """`settle` solves the small problems that have the same Gram matrix. None if it would not pay."""
    first, operator = problems[0], matrix.operator
    if operator is None or (vector := first.fitted) is None or np.iscomplexobj(vector):
        return None
    if not (operator.has_gram or tall.pays(operator.engine, len(problems))):
        return None
    gram, factors = operator.gram(vector), 1.0 if matrix.factors is None else matrix.factors
    operator.finish_sketch()
    A, b = gram.root(first.centred or matrix.centred, first.centred)
    A = np.asfortranarray(A * factors)
    clock = Meter(A.size, lambda passes: operator.meter.check())
    small = Operator(open_matrix(A, memory=operator.engine.memory), clock)
    shrunk = [one.on(small, b) for one in problems]
    found = list(settle(shrunk))
    points = [first.problem.variables.u(best.x) for best in found]
    primals = np.array([np.append(point * factors, -1) for point in points])
    weights = gram.weights(np.stack([best.y for best in found]), primals)

    def is_sure(i: int) -> bool:
        """With each price raised by what rounding may have taken off it. That may scale y."""
        own, best, dual = shrunk[i], found[i], weights[i, :-1]
        prices, doubts = best.y @ A, gram.doubts(dual)[:-1] * factors
        if (
            dot(np.abs(primals[i]), gram.doubts(primals[i])) > _TRUSTED * own.square_at_stake(best)
            or dot(np.abs(dual), gram.doubts(dual)) > _TRUSTED * dot(best.y, best.y)
            or norm(doubts, np.inf) >= _TRUSTED_PRICE * norm(prices, np.inf)
        ):
            return False
        prices += np.copysign(doubts, prices)
        found[i] = own.problem.with_dual(own.problem.origin(), best.y, prices).best
        found[i] = own.problem.with_primal(found[i], points[i], A @ points[i]).best
        weights[i] *= dot(found[i].y, best.y) / dot(best.y, best.y)
        return own.task.verdict(found[i]) is not None

    def whole(i: int, y: Array) -> Certificate:
        constant = -float(gram.means @ primals[i])
        return replace(found[i], y=y, intercept=constant if first.centred else None)

    certificates = {}
    if sure := list(filter(is_sure, range(len(found)))):
        operator.spend_pass()
        stack = gram.combinations(weights[sure])
        certificates = {i: whole(i, y) for i, y in zip(sure, stack, strict=True)}
    return [Answer(point, certificates.get(i)) for i, point in enumerate(points)]
