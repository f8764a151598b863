"""The least norm under a bound on the misfit, with the matrix in memory."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Vector
from mpdist.functions.ball import NormBall
from mpdist.functions.base import WeightedNorm
from mpdist.functions.box import BoxSet
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.dense import DenseForm, Posed, of_product, of_x


class DenseConstrained(DenseForm):
    def __init__(self, problem: Constrained) -> None:
        self._problem = problem
        super().__init__(problem.operator.shape, [problem.operator])

    @cached_property
    def posed(self) -> Posed:
        problem, n = self._problem, self.shape[1]
        ball = NormBall(problem.fit, problem.delta)
        of_u = [WeightedNorm(problem.variables.norm, 1.0)]
        signs = [BoxSet(n, np.zeros(()), np.full((), np.inf))] if problem.nonnegative else []
        fit = of_product(ball, problem.operator.dense, -problem.target)
        return Posed([fit, *(of_x(f, slice(0, n)) for f in (*of_u, *signs))], np.zeros(n))

    def first_point(self, warm: Certificate | None) -> Vector:
        return self._problem.variables.u((warm or self._problem.origin()).x)

    @cached_property
    def _span(self) -> Array:
        A = self._problem.operator.dense
        norms = np.linalg.norm(A, axis=0)
        return np.asarray(scipy.linalg.orth(A / np.where(norms, norms, 1), 1e-12))

    def improved(
        self, best: Certificate, x: Vector, duals: Sequence[Vector], accuracy: Accuracy
    ) -> Certificate:
        problem, y = self._problem, -duals[0]
        A, eps = problem.operator.dense, problem.eps_for(best, accuracy)
        best = problem.with_dual(best, y, y @ A).best
        if problem.fit((ax := A @ x) - problem.target) > problem.delta + eps:
            # If nothing fits, the part of y that no column sees proves it.
            for _ in range(2):
                y = y - self._span @ (y @ self._span)
            if problem.dual_value(y) > eps / 2 * problem.fit.dual(y):
                best = problem.with_dual(best, y, y @ A).best
        return problem.with_primal(best, x, ax).best
