"""A loss and a penalty, with the matrix in memory."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.dense import DenseForm, Posed, of_product, of_x

if TYPE_CHECKING:
    from mpdist.problems.regularised.formulation import Regularised


class DenseRegularised(DenseForm):
    def __init__(self, problem: "Regularised") -> None:
        self._problem = problem
        super().__init__(problem.operator.shape, [problem.operator])

    @cached_property
    def _centred(self) -> Array:
        return np.ascontiguousarray(self._problem.less_intercept(self._problem.operator.dense.T).T)

    @cached_property
    def posed(self) -> Posed:
        problem, n = self._problem, self.shape[1]
        loss = of_product(problem.loss, self._centred, -problem.target)
        return Posed([loss, of_x(problem.penalty, slice(0, n))], np.zeros(n))

    def first_point(self, warm: Certificate | None) -> Vector:
        return self._problem.variables.u((warm or self._problem.origin()).x)

    def improved(
        self, best: Certificate, x: Vector, duals: Sequence[Vector], accuracy: Accuracy
    ) -> Certificate:
        problem, y = self._problem, self._problem.less_intercept(-duals[0])
        best = problem.with_primal(best, x, problem.operator.dense @ x).best
        return problem.with_dual(best, y, y @ self._centred).best
