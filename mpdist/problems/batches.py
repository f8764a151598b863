"""Several problems on one matrix, as one job: its paths, and when it has had enough of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from mpdist._arrays import Vector
from mpdist._public import PublicClass
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import is_same
from mpdist.matrix.operator import Sharing
from mpdist.problems.formulation import Formulation, Reduced
from mpdist.problems.problem import (
    MatrixProblem,
    Problem,
    checked,
    drafted,
    matrices_of,
    moved,
    path_values,
)
from mpdist.problems.regularised.regression import Regression, look_ahead

#: A grid of one's own has so many values by default, and ends at this share of the first.
GRID_LENGTH, GRID_DEPTH = 100, 1e-3
#: A ridge alone has no lam_max. Its grid is that of a net in which the norm has this share.
_LEAST_SHARE = 1e-3


class Batch(PublicClass, ABC):
    #: The values along each path, or None. A whole number stands for a grid of so many from lam_max
    #: down.
    values: Vector | int | None = None
    depth = GRID_DEPTH

    @property
    @abstractmethod
    def owners(self) -> Sequence[Problem]:
        """The problem that each path comes from."""

    @property
    def matrix(self) -> Matrix | None:
        """The one whose passes are shared, and whose columns name the entries of x."""
        return next((own.A for own in self.owners if isinstance(own, MatrixProblem)), None)

    def drafts(self, permit: Permit) -> list[Formulation]:
        shared = permit if (matrix := self.matrix) is None else Sharing(matrix, permit)
        return [
            drafted(own, shared if isinstance(own, MatrixProblem) else permit)
            for own in self.owners
        ]

    def formulated(
        self, permit: Permit, reduced: Reduced | None, *, holding: bool
    ) -> tuple[list[list[Formulation]], Vector | None]:
        """The paths and their values. `holding` says whether working sets may be used."""
        drafts, values = self.drafts(permit), self.values
        length = values if isinstance(values, int) else 1 if values is None else len(values)
        look_ahead(drafts, holding * length * len(drafts), pricing=isinstance(values, int))
        firsts: list[Formulation] = []
        for draft in drafts:
            catch_up(draft, firsts[-1:] or drafts)
            # A run folder records which terms of the first problem were made smaller, and a resumed
            # run must choose alike. So the others keep theirs whole.
            firsts.append(draft.prepared(() if firsts else reduced))
        if values is None:
            return [[first] for first in firsts], None
        if isinstance(values, int):
            values = _lam_max(self._on_all_rows(firsts)) * np.geomspace(1, self.depth, values)
        return self._paths(firsts, values), values

    def _on_all_rows(self, firsts: Sequence[Formulation]) -> Sequence[Formulation]:
        return firsts

    def _paths(self, firsts: Sequence[Formulation], values: Vector) -> list[list[Formulation]]:
        return [[first.at(value) for value in values.tolist()] for first in firsts]


def catch_up(problem: Formulation, others: Iterable[Formulation]) -> None:
    """Before a problem reads, bring its meter up to what the whole batch has spent.

    A sum of terms has a meter of its own, on which a pass reads the matrices of all its terms. The
    problems take turns, so the furthest meter has the total.
    """
    meter = problem.operator.meter
    for other in (own.operator.meter for own in others):
        if other is not meter:
            entries = math.ceil(Fraction(other.entries) * meter.size / other.size)
            meter.entries, meter.calls = max(meter.entries, entries), max(meter.calls, other.calls)
            meter.sketches = meter.sketches or other.sketches


def _lam_max(problems: Sequence[Formulation]) -> float:
    """Where no column can help, any grid is as good as another."""
    return max(one.lam_max(_LEAST_SHARE) for one in problems if isinstance(one, Regression)) or 1.0


class Single(Batch):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def owners(self) -> Sequence[Problem]:
        return [self.problem]

    def drafts(self, permit: Permit) -> list[Formulation]:
        return [drafted(self.problem, permit)]


class Sweep(Batch):
    def __init__(
        self, problem: Problem, values: Iterable[float] | int, depth: float = GRID_DEPTH
    ) -> None:
        self.problem, self.depth = checked(problem), depth
        self.values = values if isinstance(values, int) else np.array(path_values(problem, values))

    @property
    def owners(self) -> Sequence[Problem]:
        return [self.problem]


class Many(Batch):
    """Problems with a matrix in common. A sum of terms may have others beside it."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems: list[Problem] = []
        self._common: list[Matrix] = []
        for number, given in enumerate(problems):
            problem = checked(given)
            if not (own := _main_matrices(problem)):
                raise InputError(
                    f"problem {number}, a {type(problem).__name__}, has no matrix and so cannot share "
                    "passes; give it to solve"
                )
            for matrix, common in product(own, self._common):
                if matrix is not common and is_same(matrix, common):
                    problem = moved(problem, matrix, common)
            own = _main_matrices(problem)
            self._common = [one for one in self._common if one in own] if number else list(own)
            if not self._common:
                raise InputError(
                    f"problem {number} is not on the same matrix as problem 0"
                    f"{' and the others before it' * (number > 1)}; open the matrix once with "
                    "open_matrix, and give it to each"
                )
            self.problems.append(problem)

    @property
    def owners(self) -> Sequence[Problem]:
        return self.problems

    @property
    def matrix(self) -> Matrix | None:
        return self._common[0] if len(self._common) == 1 else None


def _main_matrices(problem: Problem) -> Sequence[Matrix]:
    return [problem.A] if isinstance(problem, MatrixProblem) else matrices_of(problem)
