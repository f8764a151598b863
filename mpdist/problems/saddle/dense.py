"""A bilinear saddle-point problem, with the matrix in memory.

The maximum over each domain of y is its support function, whose dual variable is that part of y.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpdist._arrays import Vector
from mpdist.functions.public.domains import factors, sets
from mpdist.functions.transformed import Conjugate
from mpdist.geometry.product import Product
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.dense import DenseForm, Posed, of_product, of_x
from mpdist.problems.saddle.bilinear import OnProducts
from mpdist.problems.saddle.form import Evaluation


class DenseSaddle(DenseForm):
    def __init__(self, problem: OnProducts) -> None:
        self._problem = problem
        super().__init__(problem.operator.shape, [problem.operator])

    @cached_property
    def posed(self) -> Posed:
        problem, A = self._problem, self._problem.operator.dense
        of_y = [of_product(Conjugate(f), A[on], problem.b[on]) for f, on in sets(problem.Y)]
        return Posed([*of_y, *(of_x(f, on) for f, on in sets(problem.X))], problem.c)

    def first_point(self, warm: Certificate | None) -> Vector:
        return (warm or self._problem.origin()).x

    def improved(
        self, best: Certificate, x: Vector, duals: Sequence[Vector], accuracy: Accuracy
    ) -> Certificate:
        problem, A = self._problem, self._problem.operator.dense
        y, sides = np.concatenate(duals[: len(problem.Y)]), (problem.X, problem.Y)
        X, Y = (Product(factors(side)) for side in sides)
        return problem.bounds(Evaluation((x, y), A @ x, y @ A), (X, Y), best).best
