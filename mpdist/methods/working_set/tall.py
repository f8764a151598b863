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
from mpdist.matrix.stored import Stored
from mpdist.methods.working_set.subproblems.base import Subproblem
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import PrimalDual

Subproblems: TypeAlias = Sequence[Subproblem[PrimalDual]]

#: A certificate is used only if rounding cannot have moved its figures by this share.
_TRUSTED = 1e-9


class Answer(NamedTuple):
    point: Vector
    #: None if rounding leaves it in doubt. Then the point is only a start.
    best: Certificate | None


def solve(
    matrix: Stored, problems: Subproblems, settle: Callable[[Subproblems], Sequence[Certificate]]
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
    clock = Meter(A.size, lambda passes: operator.meter.spend(0))
    small = Operator(open_matrix(A, memory=operator.engine.memory), clock)
    found = settle([one.on(small, b) for one in problems])
    points = [first.problem.variables.u(best.x) for best in found]
    weights = gram.weights(np.stack([best.y for best in found]))

    def is_sure(i: int) -> bool:
        primal, dual, y = np.append(points[i] * factors, -1), weights[i, :-1], found[i].y
        return (
            dot(np.abs(primal), gram.doubts(primal))
            <= _TRUSTED * problems[i].square_at_stake(found[i])
            and dot(np.abs(dual), gram.doubts(dual)) <= _TRUSTED * dot(y, y)
            and norm(gram.doubts(dual)[:-1] * factors, np.inf) <= _TRUSTED * norm(y @ A, np.inf)
        )

    def whole(i: int, y: Array) -> Certificate:
        constant = float(gram.means[-1] - gram.means[:-1] @ (points[i] * factors))
        return replace(found[i], y=y, intercept=constant if first.centred else None)

    certificates = {}
    if sure := list(filter(is_sure, range(len(found)))):
        operator.spend_pass()
        stack = gram.combinations(weights[sure])
        certificates = {i: whole(i, y) for i, y in zip(sure, stack, strict=True)}
    return [Answer(point, certificates.get(i)) for i, point in enumerate(points)]
