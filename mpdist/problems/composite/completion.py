"""Matrix completion: (56) of He, Juditsky and Nemirovski, and §4 of He and Harchaoui."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks, low_rank
from mpdist._arrays import Indices, Vector
from mpdist.errors import InputError
from mpdist.functions.base import Function, WeightedNorm
from mpdist.functions.faces.term import PlacedTerm, place
from mpdist.functions.hinge import HingeLoss
from mpdist.functions.l1 import L1, L1Norm
from mpdist.functions.nuclear import Nuclear
from mpdist.functions.squared import SquaredLoss
from mpdist.matrix.maps import Selection
from mpdist.matrix.meter import Meter, Permit
from mpdist.matrix.observed import Observed, fits_whole
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.duality import Duality
from mpdist.problems.composite.formulation import SumOfTerms
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.stack import TermStack
from mpdist.result import Status

#: What the methods that hold whole matrices need for each cell, in bytes.
_PER_CELL = 600


class MatrixCompletion(Composite):
    """Minimise Σ loss(X[rowsₖ, colsₖ], valuesₖ) + l1·‖X‖₁ + nuclear·‖X‖_*.

    The result's `x` is X: an array, or a `LowRank` from `semi-mp`. `y` starts with one dual variable
    for each observation, in their order.

    Args:
        shape: The rows and columns of X.
        rows: The row of each observation, from 0 on.
        cols: The column of each observation, from 0 on.
        values: The value of each observation.
        nuclear: The weight of the nuclear norm, above 0. A larger one gives a lower rank.
        l1: The weight of the ℓ1 norm of all the cells.
        loss: `"squared"` is ½(x − v)², `"absolute"` is |x − v|, and `"hinge"` is max(0, 1 − v·x) for
            values of ±1.
        client: A Dask client, whose workers do the products of `semi-mp` with the observed entries.

    Examples:
        The missing cell of a matrix of rank one.

        >>> problem = mpdist.MatrixCompletion((2, 2), [0, 0, 1], [0, 1, 0], [4, 2, 2], nuclear=0.01)
        >>> np.asarray(mpdist.solve(problem, eps=1e-7).x).round(1)
        array([[4., 2.],
               [2., 1.]])
    """

    def __init__(
        self,
        shape: tuple[int, int],
        rows: ArrayLike,
        cols: ArrayLike,
        values: ArrayLike,
        *,
        nuclear: float,
        l1: float = 0.0,
        loss: str = "squared",
        client: Any = None,
    ) -> None:
        self.shape = _checks.matrix_shape(shape)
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

    def _formulated(self, permit: Permit) -> "Completion":
        size, meter, too_large = math.prod(self.shape), Meter(1, permit), None
        if not fits_whole(need := _PER_CELL * size):
            too_large = f"whole matrices of this shape would need {need / 1e9:.3g} GB"
        if too_large and self.l1:
            raise InputError(f"l1 acts on every cell, and {too_large}; set l1 to 0")
        cells = Selection(self.rows * self.shape[1] + self.cols, size)
        offset = np.zeros(len(self.values)) if self.loss == "hinge" else -self.values
        terms = [PlacedTerm(_loss(self.loss, self.values), cells, offset, slice(0, size), True)]
        guess = None
        if not too_large:
            terms.append(place(Nuclear(self.shape, weight=self.nuclear), size, meter))
            terms += [place(L1(weight=self.l1), size, meter)] if self.l1 else []
            counts = cells.adjoint(np.ones(len(self.values)))
            guess = cells.adjoint(self.values) / np.maximum(counts, 1)
        stack = TermStack(terms, size, meter, stored=False)
        return Completion(
            operator=stack,
            duality=None if too_large else Duality.of(stack),
            shape=self.shape,
            guess=guess,
            data=self,
            client=self._client,
            too_large=too_large,
        )


def _loss(name: str, values: Vector) -> Function:
    if name == "hinge":
        return HingeLoss(_checks.signs("the hinge loss", values))
    return SquaredLoss() if name == "squared" else WeightedNorm(L1Norm(len(values)), 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Completion(SumOfTerms):
    """Where X is too large to be held whole, its only term is the loss, and x is held as factors."""

    shape: tuple[int, int]
    data: MatrixCompletion
    client: Any
    #: Why X cannot be held whole, if it cannot.
    too_large: str | None

    def as_completion(self) -> Self:
        return self

    @property
    def without_prox(self) -> str | None:
        return self.too_large

    @property
    def has_bound(self) -> bool:
        return True

    @cached_property
    def observed(self) -> Observed:
        return Observed(self.shape, self.data.rows, self.data.cols, self.client)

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
        if np.shape(x) != self.shape:
            raise InputError(f"start.x has the shape {np.shape(x)}, not {self.shape}")
        origin, duals = self.origin(), _checks.real_vector("start.y", y, None, "")
        if len(duals) != len(origin.y):  # Only the loss's part means the same to every method.
            duals = duals[: len(self.data.values)]
            duals = np.pad(duals, (0, len(origin.y) - len(duals)))
        dense = origin.x if self.too_large else _checks.real_array("start.x", np.asarray(x))
        factors = low_rank.pack(x) if isinstance(x, low_rank.LowRank) else None
        return replace(origin, x=dense, y=duals, factors=factors)

    def extras(self, best: Certificate, status: Status) -> dict[str, Any]:
        return {} if best.factors is None else {"x": low_rank.unpack(best.factors, self.shape)}
