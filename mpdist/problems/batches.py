"""Several problems on one matrix, as one job: its paths, and when it has had enough of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from mpdist._arrays import Vector
from mpdist._faces import Face
from mpdist.errors import InputError
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import is_same
from mpdist.matrix.operator import Sharing
from mpdist.problems.formulation import Formulation, Reduced
from mpdist.problems.problem import MatrixProblem, Problem, checked, drafted, moved, path_values
from mpdist.problems.regularised.regression import look_ahead

#: A grid of one's own has so many values by default, and ends at this share of the first.
GRID_LENGTH, GRID_DEPTH = 100, 1e-3
#: A ridge alone has no lam_max. Its grid is that of a net in which the norm has this share.
_LEAST_SHARE = 1e-3


class Batch(Face, ABC):
    #: The values along each path, or None. A whole number stands for a grid of so many from lam_max
    #: down.
    values: Vector | int | None = None
    depth = GRID_DEPTH

    @property
    @abstractmethod
    def owners(self) -> Sequence[Problem]:
        """The problem that each path comes from."""

    def drafts(self, permit: Permit) -> list[Formulation]:
        first = self.owners[0]
        shared = Sharing(first.A, permit) if isinstance(first, MatrixProblem) else permit
        return [drafted(problem, shared) for problem in self.owners]

    def formulated(
        self, permit: Permit, reduced: Reduced | None, *, holding: bool
    ) -> tuple[list[list[Formulation]], Vector | None]:
        """The paths and their values. `holding` says whether working sets may be used."""
        drafts, values = self.drafts(permit), self.values
        length = values if isinstance(values, int) else 1 if values is None else len(values)
        look_ahead(drafts, holding * length * len(drafts), pricing=isinstance(values, int))
        firsts = [draft.prepared(reduced) for draft in drafts]
        if values is None:
            return [[first] for first in firsts], None
        if isinstance(values, int):
            values = _lam_max(self._on_all_rows(firsts)) * np.geomspace(1, self.depth, values)
        return self._paths(firsts, values), values

    def _on_all_rows(self, firsts: Sequence[Formulation]) -> Sequence[Formulation]:
        return firsts

    def _paths(self, firsts: Sequence[Formulation], values: Vector) -> list[list[Formulation]]:
        return [[first.at(value) for value in values.tolist()] for first in firsts]


def _lam_max(problems: Sequence[Formulation]) -> float:
    """Where no column can help, any grid is as good as another."""
    return max(own.lam_max(_LEAST_SHARE) for one in problems if (own := one.as_regression())) or 1.0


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
    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = on_one_matrix(problems)

    @property
    def owners(self) -> Sequence[Problem]:
        return self.problems


def on_one_matrix(problems: Sequence[Problem]) -> list[MatrixProblem]:
    """Each on the opened matrix of the first."""
    found: list[MatrixProblem] = []
    for number, problem in enumerate(map(checked, problems)):
        if not isinstance(problem, MatrixProblem):
            raise InputError(f"a {type(problem).__name__} cannot share passes; give it to solve")
        if found and problem.A is not (first := found[0].A):
            if not is_same(problem.A, first):
                raise InputError(
                    f"problem {number} is not on the same matrix as problem 0; open the matrix "
                    "once with open_matrix, and give it to each"
                )
            problem = moved(problem, problem.A, first)
        found.append(problem)
    return found
