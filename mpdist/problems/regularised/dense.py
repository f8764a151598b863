"""A loss and a penalty, with the matrix in memory."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.functions.base import WeightedNorm
from mpdist.functions.elastic_net import ElasticNet
from mpdist.functions.l1 import L1Norm
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.dense import DenseForm, Posed, of_product, of_x
from mpdist.problems.regularised.formulation import Recovery
from mpdist.problems.regularised.regression import Regression


class DenseRecovery(DenseForm):
    def __init__(self, problem: Recovery) -> None:
        self._problem = problem
        super().__init__(problem.operator.shape, [problem.operator])

    @cached_property
    def posed(self) -> Posed:
        problem, n = self._problem, self.shape[1]
        loss = of_product(
            WeightedNorm(problem.misfit, problem.lam), problem.operator.dense, -problem.b
        )
        return Posed(
            [loss, of_x(WeightedNorm(problem.variables.norm, 1.0), slice(0, n))], np.zeros(n)
        )

    def first_point(self, warm: Certificate | None) -> Vector:
        return self._problem.variables.u((warm or self._problem.origin()).x)

    def improved(
        self, best: Certificate, x: Vector, duals: Sequence[Vector], accuracy: Accuracy
    ) -> Certificate:
        problem, A = self._problem, self._problem.operator.dense
        best = problem.with_primal(best, x, A @ x).best
        return problem.with_dual(best, -duals[0], -duals[0] @ A).best


class DenseRegression(DenseForm):
    """Its variables are u, and then the coefficients of the unpenalised lines."""

    def __init__(self, problem: Regression) -> None:
        self._problem, (m, self._n) = problem, problem.operator.shape
        super().__init__((m, self._n + len(problem.unpenalised.free.lines)), [problem.operator])

    @cached_property
    def _centred(self) -> Array:
        return np.ascontiguousarray(self._problem.less_intercept(self._problem.operator.dense.T).T)

    @cached_property
    def posed(self) -> Posed:
        problem, n, free = self._problem, self.shape[1], self._problem.loss.free
        columns = np.hstack([self._centred, free.lines.T]) if len(free.lines) else self._centred
        terms = [
            of_product(problem.base, columns, -problem.target),
            of_x(problem.penalty, slice(0, self._n)),
        ]
        if count := problem.unpenalised.restricted:
            ridge = free.ridge[-count:] if free.ridge.any() else None
            net = ElasticNet(L1Norm(count), 1.0, 0.0, ridge, nonnegative=problem.nonnegative)
            terms.append(of_x(net, slice(n - count, n)))
        return Posed(terms, np.zeros(n))

    def first_point(self, warm: Certificate | None) -> Vector:
        u = self._problem.variables.u((warm or self._problem.origin()).x)
        return np.append(u, np.zeros(self.shape[1] - self._n))

    def improved(
        self, best: Certificate, x: Vector, duals: Sequence[Vector], accuracy: Accuracy
    ) -> Certificate:
        problem, u = self._problem, x[: self._n]
        best = problem.with_primal(best, u, au := problem.operator.dense @ u).best
        # The multiplier is the more accurate, but is not quite orthogonal to any further columns.
        y = problem.dual_at(au) if len(x) > len(u) else problem.less_intercept(-duals[0])
        return problem.with_dual(best, y, y @ self._centred).best
