"""Matrix completion: (56) of He, Juditsky and Nemirovski, and §4 of He and Harchaoui."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks, low_rank
from mpdist._arrays import Array, Indices, Vector
from mpdist.errors import InputError
from mpdist.functions.base import Function, WeightedNorm
from mpdist.functions.hinge import HingeLoss
from mpdist.functions.l1 import L1, L1Norm
from mpdist.functions.nuclear import Nuclear
from mpdist.functions.public.term import PlacedTerm, place
from mpdist.functions.squared import SquaredLoss
from mpdist.matrix.maps import Selection
from mpdist.matrix.meter import Meter, Permit
from mpdist.matrix.observed import Observed, fits_whole
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.stack import TermStack
from mpdist.problems.composite.used import Used
from mpdist.problems.formulation import Reduced
from mpdist.result import Status

#: What the methods that hold whole matrices need for each cell, in bytes.
_PER_CELL = 600
#: The same for a cell of an empty row or column, which is only a zero in the result.
_PER_EMPTY = 32
#: From this side on, completion is several times as quick in factored form.
_LARGE = 300


class MatrixCompletion(Composite):
    """Minimise Σ loss(X[rowsₖ, colsₖ], valuesₖ) + l1·‖X‖₁ + nuclear·‖X‖_*.

    The result's `x` is X: an array, or a `LowRank` from `als` or `semi-mp`. `y` starts with one dual
    variable for each observation, in their order. Rows and columns without an observation are 0, and
    cost nothing.

    Args:
        shape: The rows and columns of X. With None, `rows` and `cols` are identifiers of any kind, and X
            has a row or a column for each, in their sorted order.
        rows: The row of each observation, from 0 on.
        cols: The column of each observation, from 0 on.
        values: The value of each observation.
        nuclear: The weight of the nuclear norm, above 0. A larger one gives a lower rank.
        l1: The weight of the ℓ1 norm of all the cells.
        loss: `"squared"` is ½(x − v)², `"absolute"` is |x − v|, and `"hinge"` is max(0, 1 − v·x) for
            values of ±1.
        client: A Dask client, whose workers do the products of factors with the observed entries.
        row_names: What the rows of X stand for. It goes on to the result.
        column_names: The same for its columns.

    Examples:
        The missing cell of a matrix of rank one.

        >>> problem = mpdist.MatrixCompletion((2, 2), [0, 0, 1], [0, 1, 0], [4, 2, 2], nuclear=0.01)
        >>> np.asarray(mpdist.solve(problem, eps=1e-7).x).round(1)
        array([[4., 2.],
               [2., 1.]])
    """

    def __init__(
        self,
        shape: tuple[int, int] | None,
        rows: ArrayLike,
        cols: ArrayLike,
        values: ArrayLike,
        *,
        nuclear: float,
        l1: float = 0.0,
        loss: str = "squared",
        client: Any = None,
        row_names: ArrayLike | None = None,
        column_names: ArrayLike | None = None,
    ) -> None:
        if shape is None:
            if row_names is not None or column_names is not None:
                raise InputError("without a shape, rows and cols are the names; give no others")
            (rows, row_names), (cols, column_names) = (
                _numbered("rows", rows),
                _numbered("cols", cols),
            )
            shape = len(row_names), len(column_names)
        self.shape = _checks.matrix_shape(shape)
        self.row_names = _names("row_names", row_names, self.shape[0])
        self.column_names = _names("column_names", column_names, self.shape[1])
        self.values = _checks.real_vector("values", values, None, "")
        if not len(self.values):
            raise InputError("there are no observed values")
        self.rows, self.cols = self._indices("rows", rows, 0), self._indices("cols", cols, 1)
        self.nuclear = _checks.number("nuclear", nuclear, positive=True)
        self.l1 = _checks.number("l1", l1)
        self.loss = _checks.choice("loss", loss, ["squared", "absolute", "hinge"])
        self._client = client
        _loss(self.loss, self.values)  # Checks the labels.

    def _indices(self, name: str, given: ArrayLike, axis: int) -> Indices:
        numbers = _checks.real_vector(name, given, None, "")
        if len(numbers) != len(self.values):
            raise InputError(
                f"{name} has {len(numbers)} entries, but values has {len(self.values)}"
            )
        bad = np.flatnonzero((numbers < 0) | (numbers >= self.shape[axis]) | (numbers % 1 != 0))
        if len(bad):
            raise InputError(
                f"{name}[{bad[0]}] is {numbers[bad[0]]:g}, but must be a whole number "
                f"from 0 to {self.shape[axis] - 1}"
            )
        return numbers.astype(np.int64)

    def _naming(self) -> dict[str, Any]:
        names = {"row_names": self.row_names, "column_names": self.column_names}
        return {name: own.tolist() for name, own in names.items() if own is not None}

    def _formulated(self, permit: Permit) -> "Completion":
        used = Used.of(self.shape, self.rows, self.cols)
        return _completion(self, used, Meter(1, permit), self._client)


def _numbered(name: str, identifiers: ArrayLike) -> tuple[Indices, Array]:
    numbers = _checks.labels(name, identifiers, None, "")
    kinds = np.ravel(identifiers)[np.unique(numbers, return_index=True)[1]]
    whole = kinds.dtype.kind == "f" and not (kinds % 1).any()
    return numbers, kinds.astype(np.int64) if whole else kinds


def _names(name: str, given: ArrayLike | None, count: int) -> Array | None:
    if given is None:
        return None
    if (names := np.asarray(given).astype(str)).shape != (count,) or len(set(names)) < count:
        raise InputError(f"{name} must be {count} different names")
    return names


def _completion(data: MatrixCompletion, used: Used, meter: Meter, client: Any) -> "Completion":
    size, too_large = math.prod(used.shape), None
    if not fits_whole(need := _PER_CELL * size + _PER_EMPTY * (math.prod(data.shape) - size)):
        too_large = f"whole matrices of this shape would need {need / 1e9:.3g} GB"
    if too_large and data.l1:
        raise InputError(f"l1 acts on every cell, and {too_large}; set l1 to 0")
    rows, cols = used.renumbered(data.rows, data.cols)
    cells = Selection(rows * used.shape[1] + cols, size)
    offset = np.zeros(len(data.values)) if data.loss == "hinge" else -data.values
    terms = [PlacedTerm(_loss(data.loss, data.values), cells, offset, slice(0, size), True)]
    guess = None
    if not too_large:
        terms.append(place(Nuclear(used.shape, weight=data.nuclear), size, meter))
        terms += [place(L1(weight=data.l1), size, meter)] if data.l1 else []
        counts = cells.adjoint(np.ones(len(data.values)))
        guess = cells.adjoint(data.values) / np.maximum(counts, 1)
    return Completion(
        operator=TermStack(terms, size, meter, stored=False),
        shape=used.shape,
        guess=guess,
        data=data,
        used=used,
        client=client,
        too_large=too_large,
    )


def _loss(name: str, values: Vector) -> Function:
    if name == "hinge":
        return HingeLoss(_checks.signs("the hinge loss", values))
    return SquaredLoss() if name == "squared" else WeightedNorm(L1Norm(len(values)), 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Completion(SumOfTerms):
    """On the rows and columns in use.

    Where X is too large to be held whole, its only term is the loss, and x is held as factors.
    """

    shape: tuple[int, int]
    data: MatrixCompletion
    used: Used
    client: Any
    #: Why X cannot be held whole, if it cannot.
    too_large: str | None

    def prepared(self, reduced: Reduced | None) -> SumOfTerms:
        problem = self
        if reduced == () and self.reduced:
            problem = _completion(
                self.data, Used.all(self.data.shape), self.operator.meter, self.client
            )
        return problem if problem.too_large else SumOfTerms.prepared(problem, ())

    @property
    def reduced(self) -> Reduced:
        return () if self.shape == self.data.shape else (0,)

    @property
    def is_large(self) -> bool:
        """Whether the answer is best given as factors. That goes by the user's shape."""
        shape = self.data.shape
        large = min(shape) >= _LARGE or not fits_whole(_PER_CELL * math.prod(shape))
        return large and not self.data.l1

    @property
    def without_prox(self) -> str | None:
        return self.too_large

    @property
    def _first_arguments(self) -> Vector:
        return self.operator.offset  # There may be no room for an x.

    @property
    def has_bound(self) -> bool:
        return True

    @cached_property
    def observed(self) -> Observed:
        return Observed(
            self.shape, *self.used.renumbered(self.data.rows, self.data.cols), self.client
        )

    def sorted_loss(self) -> tuple[Function, Vector]:
        """The loss and its offset, for the cells in the order of `observed`."""
        order = self.observed.order
        return _loss(self.data.loss, self.data.values[order]), self.operator.terms[0].offset[order]

    def factored_origin(self) -> Certificate:
        nothing, y = np.zeros((0, sum(self.shape) + 1)), np.zeros(len(self.data.values))
        objective = self._at_zero[0]
        return Certificate(
            x=y[:0], factors=nothing, y=y, objective=objective, lower_bound=0.0, residual=0.0
        )

    def origin(self) -> Certificate:
        return self.factored_origin() if self.too_large else super().origin()

    def warm(self, x: Any, y: ArrayLike) -> Certificate:
        if np.shape(x) != self.data.shape:
            raise InputError(f"start.x has the shape {np.shape(x)}, not {self.data.shape}")
        factored = isinstance(x, low_rank.LowRank)
        x = self.used.restricted(x if factored else _checks.real_array("start.x", np.asarray(x)))
        origin, duals = self.origin(), _checks.real_vector("start.y", y, None, "")
        count, whole = len(self.data.values), len(self.operator.terms) - 1
        if len(duals) == count + whole * math.prod(self.data.shape):
            rest = duals[count:].reshape(whole, *self.data.shape)
            duals = np.concatenate(
                [duals[:count], *(self.used.restricted(v).ravel() for v in rest)]
            )
        else:  # Only the loss's part means the same to every method.
            duals = np.pad(duals[:count], (0, len(origin.y) - len(duals[:count])))
        dense = origin.x if self.too_large and factored else np.asarray(x)
        return replace(origin, x=dense, y=duals, factors=low_rank.pack(x) if factored else None)

    def presented(self, best: Certificate, status: Status) -> Certificate:
        if not self.reduced or len(best.y) == (count := len(self.data.values)):
            return best
        rest = best.y[count:].reshape(-1, *self.shape)
        y = np.zeros(count + len(rest) * math.prod(self.data.shape))
        y[:count] = best.y[:count]
        for whole, own in zip(y[count:].reshape(-1, *self.data.shape), rest, strict=True):
            whole[self.used.cells] = own
        return replace(best, y=y)

    def extras(self, best: Certificate, status: Status) -> dict[str, Any]:
        x = best.x if best.factors is None else low_rank.unpack(best.factors, self.shape)
        return {"x": self.used.padded(x) if self.reduced else x}
