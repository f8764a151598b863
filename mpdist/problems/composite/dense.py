"""A sum of terms, with its matrices in memory."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpdist._arrays import Vector, without_zeros
from mpdist.matrix.maps import Dense
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.candidate import Candidate
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.dense import DenseForm, Posed


class DenseSum(DenseForm):
    def __init__(self, problem: SumOfTerms) -> None:
        self._problem, stack = problem, problem.operator
        rows = sum(len(term.offset) for term in stack.terms if not term.direct)
        matrices = [operator for term in stack.terms for operator in term.map.operators]
        super().__init__((rows, stack.shape[1]), matrices)
        self.pass_cost += sum(
            math.prod(t.map.shape) for t in stack.terms if isinstance(t.map, Dense)
        )

    @cached_property
    def _held(self) -> SumOfTerms:
        return replace(self._problem, operator=self._problem.operator.held())

    @cached_property
    def _sizes(self) -> Vector:
        squares = np.zeros(self.shape[1])
        for term in self._held.operator.terms:
            squares[term.on] += 0 if term.direct else np.square(term.map.dense()).sum(axis=0)
        return np.sqrt(without_zeros(squares))

    @cached_property
    def posed(self) -> Posed:
        return Posed(self._held.operator.terms, np.zeros(self.shape[1]))

    def first_point(self, warm: Certificate | None) -> Vector:
        return self._problem.first_point(warm)

    def improved(
        self, best: Certificate, x: Vector, duals: Sequence[Vector], accuracy: Accuracy
    ) -> Certificate:
        stack, y = self._held.operator, np.concatenate(duals)
        image, g = stack.products(x, y)
        at = Candidate(x, image + stack.offset, y, g, self._sizes)
        return self._held.assessed(best, at, accuracy, effort=1)[0]
