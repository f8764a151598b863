"""What the driver needs of any problem."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Vector, wide
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap, Meter
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.operator import Operator
from mpdist.result import Status

Permit = Callable[[float], None]


@dataclass(frozen=True, slots=True, kw_only=True)
class Certificate:
    """The best primal and dual points so far, and what they prove of the user's own problem."""

    x: Vector
    y: Vector
    objective: float
    residual: float
    #: The bound of a minimisation, and that of a maximisation.
    lower_bound: float = -math.inf
    upper_bound: float = math.inf
    #: Aᵀy, once a y has been priced.
    aty: Vector | None = None
    #: A lower estimate of the matrix's norm, which shows when Aᵀy may have vanished.
    matrix_norm: float = 0.0
    #: The constant that goes with x.
    intercept: float | None = None
    #: The terms whose sum is x, one a row.
    parts: Array | None = None
    #: The packed singular triplets of an x that is held as its factors.
    factors: Array | None = None
    #: What must be added to the gap, for constraints that x does not quite meet.
    surcharge: float = 0.0


class Problem(ABC):
    """By default it is solved when its objective is within eps of its bound."""

    A: Matrix
    _maximises: ClassVar[bool] = False
    #: Whether its dual points prove a bound.
    _bounded = True
    #: The names of the constructor's arguments, each of which is kept as an attribute.
    _given: ClassVar[tuple[str, ...]]
    #: The one that `sweep` varies.
    _swept: ClassVar[str | None] = None

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._given}

    def _matrices(self) -> tuple[Matrix, ...]:
        return tuple(dict.fromkeys(_matrices_in(self)))

    def _with(self, **changes: Any) -> Self:
        # A user's subclass may take other arguments.
        kind: Any = next(k for k in type(self).__mro__ if k.__module__.startswith("mpdist."))
        return kind(**self._arguments() | changes)  # type: ignore[no-any-return]

    def _reopened(self, **where: Any) -> Self:
        """The same problem, with its matrices opened with these arguments."""
        opened = {matrix: open_matrix(matrix, **where) for matrix in self._matrices()}
        return self._with(**{k: _replaced(v, opened) for k, v in self._arguments().items()})

    def _at(self, value: float) -> Self:
        if self._swept is None:
            raise InputError(f"{type(self).__name__} has no parameter to sweep")
        return self._with(**{self._swept: value})

    def __repr__(self) -> str:
        numbers = (f"{k}={v:g}" for k, v in self._arguments().items() if type(v) in (int, float))
        return f"{type(self).__name__}({', '.join([*map(repr, self._matrices()), *numbers])})"

    def _meter(self, permit: Permit) -> Meter:
        return Meter(math.prod(self.A.shape), permit)

    def _operator(self, permit: Permit) -> LinearMap:
        """The map that the methods work with. Making it may take a pass."""
        return Operator(self.A, self._meter(permit))

    def _prepare(self, operator: Any) -> None:  # noqa: B027
        """Learn what must be known of the matrix before a run. The problems of a sweep share one map."""

    @abstractmethod
    def _scale(self) -> float:
        """The size, in the units of eps, that the default eps is a fraction of."""

    @abstractmethod
    def _origin(self) -> Certificate:
        """What is known before the matrix is read."""

    def _warm(self, x: ArrayLike, y: ArrayLike) -> Certificate:
        """An earlier answer, which proves nothing here until it has been multiplied again."""
        origin = self._origin()
        x = _checks.vector("start.x", np.ravel(x), origin.x.size, "columns").reshape(origin.x.shape)
        y = _checks.vector("start.y", y, len(origin.y), "rows")
        if wide(x.dtype, y.dtype, origin.x.dtype) != origin.x.dtype:
            raise InputError("start is complex, but the problem is real")
        return replace(origin, x=x.astype(origin.x.dtype), y=y.astype(origin.x.dtype))

    def _gap(self, best: Certificate) -> float:
        if self._maximises:
            return best.upper_bound - best.objective
        return best.objective - best.lower_bound

    def _verdict(
        self, best: Certificate, eps: float, operator: LinearMap
    ) -> tuple[Status, str] | None:
        """The status and the message, if `best` settles the problem."""
        if (gap := self._gap(best)) <= eps:
            return Status.SOLVED, (
                f"the objective {best.objective:.8g} is within {max(gap, 0):.3g} of the optimum, and "
                f"eps is {eps:.3g}"
            )
        return None

    def _shortfall(self, best: Certificate, eps: float) -> str:
        """In words, how far `best` is from settling it."""
        return f"the gap is {self._gap(best):.6g}, against eps = {eps:.6g}"

    def _extras(self, best: Certificate, status: Status, operator: Any) -> dict[str, Any]:
        """The fields of `Result` that only some problems have."""
        return {"intercept": best.intercept, "parts": best.parts}


def _matrices_in(value: Any) -> Iterator[Matrix]:
    if isinstance(value, Matrix):
        yield value
    elif isinstance(value, list | tuple) or hasattr(value, "_arguments"):
        for item in value if isinstance(value, list | tuple) else value._arguments().values():
            yield from _matrices_in(item)


def _replaced(value: Any, matrices: dict[Matrix, Matrix]) -> Any:
    if isinstance(value, Matrix):
        return matrices[value]
    if not any(_matrices_in(value)):
        return value
    if isinstance(value, list | tuple):
        return [_replaced(item, matrices) for item in value]
    return type(value)(**{k: _replaced(v, matrices) for k, v in value._arguments().items()})


def real_matrix(name: str, source: object) -> Matrix:
    if (matrix := open_matrix(source)).dtype.kind == "c":
        raise InputError(f"{name} must be real; only BasisPursuit takes complex data")
    return matrix


def of_sane_size(b: Vector) -> Vector:
    if (size := np.abs(b).max()) and not 1e-100 < size < 1e100:
        raise InputError(f"b reaches {size:g}; rescale it to between 1e-100 and 1e100")
    return b
