"""A problem as users construct it: checked arguments, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from mpdist import _checks
from mpdist._public import PublicClass, arguments, rebuilt, takes
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.operator import Operator, operator_under
from mpdist.problems.formulation import Formulation


class Problem(PublicClass, ABC):
    @abstractmethod
    def _formulated(self, permit: Permit) -> Formulation: ...

    def _naming(self) -> dict[str, Any]:
        """The fields of a `Result` that name what it is about, other than the matrix's columns."""
        return {}

    def __repr__(self) -> str:
        numbers = (f"{k}={v:g}" for k, v in arguments(self).items() if type(v) in (int, float))
        return f"{type(self).__name__}({', '.join([*map(repr, matrices_of(self)), *numbers])})"


class MatrixProblem(Problem):
    """One whose passes are counted in its one matrix."""

    A: Matrix

    def _operator(self, permit: Permit) -> Operator:
        return operator_under(permit, self.A)

    def _matrix(self, permit: Permit) -> LinearMap:
        """A as the problem means it."""
        return self._operator(permit)


P = TypeVar("P", bound=PublicClass)


def checked(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem such as BasisPursuit, not {type(problem).__name__}")
    return problem


def drafted(problem: Problem, permit: Permit) -> Formulation:
    """For one run. It is still to be `prepared`."""
    return problem._formulated(permit)  # noqa: SLF001 - kept off the public class


def naming(problem: Problem) -> dict[str, Any]:
    return problem._naming()  # noqa: SLF001 - kept off the public class


def path_values(problem: Problem, values: Iterable[float]) -> list[float]:
    """These values for its `lam` or its `delta`, checked as its own was."""
    if not (name := next((name for name in ("lam", "delta") if takes(problem, name)), None)):
        raise InputError(f"{type(problem).__name__} has no parameter to sweep")
    return [_checks.number(name, value, positive=name == "lam") for value in values]


def matrices_of(problem: PublicClass) -> tuple[Matrix, ...]:
    return tuple(dict.fromkeys(_matrices_in(problem)))


def reopened(problem: P, **where: Any) -> P:
    """The same problem, with its matrices opened with these arguments of `open_matrix`."""
    if takes(problem, "client"):  # It makes its own matrix.
        return rebuilt(problem, client=where["client"]) if where.get("client") else problem
    opened = {matrix: open_matrix(matrix, **where) for matrix in matrices_of(problem)}
    return _replaced(problem, opened)  # type: ignore[no-any-return]


def moved(problem: P, old: Matrix, new: Matrix) -> P:
    matrices = {matrix: new if matrix is old else matrix for matrix in matrices_of(problem)}
    return _replaced(problem, matrices)  # type: ignore[no-any-return]


def _matrices_in(value: object) -> Iterator[Matrix]:
    if isinstance(value, Matrix):
        yield value
    elif isinstance(value, list | tuple | PublicClass):
        for item in arguments(value).values() if isinstance(value, PublicClass) else value:
            yield from _matrices_in(item)


def _replaced(value: Any, matrices: dict[Matrix, Matrix]) -> Any:
    if isinstance(value, Matrix):
        return matrices[value]
    if not any(_matrices_in(value)):
        return value
    if isinstance(value, list | tuple):
        return [_replaced(item, matrices) for item in value]
    return rebuilt(value, **{k: _replaced(v, matrices) for k, v in arguments(value).items()})
