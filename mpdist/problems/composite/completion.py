"""Matrix completion: (56) of He, Juditsky and Nemirovski, and §4 of He and Harchaoui."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Indices, Vector
from mpdist.errors import InputError
from mpdist.low_rank import LowRank
from mpdist.matrix.linear_map import LinearMap, Meter
from mpdist.matrix.observed import Observed, fits_whole
from mpdist.problems.base import Certificate, Permit
from mpdist.problems.composite.maps import Selection
from mpdist.problems.composite.model import Model
from mpdist.problems.composite.penalties import L1, Absolute, Hinge, Nuclear, Squared
from mpdist.problems.composite.problem import Composite
from mpdist.problems.composite.term import Piece, Term
from mpdist.result import Status

#: What the methods that hold whole matrices need for each cell, in bytes.
_PER_CELL = 600


class MatrixCompletion(Composite):
    """Minimise Σ loss(X[rowsₖ, colsₖ], valuesₖ) + l1·‖X‖₁ + nuclear·‖X‖_*.

    `x` is X: an array, or a `LowRank` from `semi-mp`. `y` starts with one dual variable for each
    observation, in their order.

    Args:
        loss: `"squared"` is ½(x − v)², `"absolute"` is |x − v|, and `"hinge"` is max(0, 1 − v·x) for
            values of ±1.
        client: A Dask client, whose workers do the products of `semi-mp` with the observed entries.
    """

    _given = ("shape", "rows", "cols", "values", "nuclear", "l1", "loss")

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
        self.shape = self._shape = _checks.matrix_shape(shape)
        self.values = _checks.real_vector("values", values, None, "")
        if not len(self.values):
            raise InputError("there are no observed values")
        self.rows, self.cols = self._indices("rows", rows, 0), self._indices("cols", cols, 1)
        self.nuclear = _checks.number("nuclear", nuclear, positive=True)
        self.l1 = _checks.number("l1", l1)
        self.loss = _checks.choice("loss", loss, ["squared", "absolute", "hinge"])
        self._client = client
        self._loss: Term = (
            Hinge(self.values)
            if loss == "hinge"
            else Squared()
            if loss == "squared"
            else Absolute()
        )
        self._offset = np.zeros(len(self.values)) if loss == "hinge" else -self.values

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

    def _reopened(self, client: Any = None, **where: Any) -> Self:
        return self if client is None else self._with(client=client)

    @cached_property
    def _too_large(self) -> str | None:
        """Why X cannot be held whole, if it cannot."""
        if fits_whole(need := _PER_CELL * math.prod(self.shape)):
            return None
        return f"whole matrices of this shape would need {need / 1e9:.3g} GB"

    @cached_property
    def _observed(self) -> Observed:
        return Observed(self.shape, self.rows, self.cols, self._client)

    def _pieces(self, meter: Meter) -> list[Piece]:
        size = math.prod(self.shape)
        selection = Selection(self.rows * self.shape[1] + self.cols, size)
        penalties = (
            []
            if self._too_large
            else [
                Nuclear(self.shape, weight=self.nuclear),
                *[L1(weight=self.l1 or 1)] * (self.l1 > 0),
            ]
        )
        return [
            Piece(self._loss, selection, self._offset, slice(0, size)),
            *(t._placed(size, meter) for t in penalties),
        ]

    def _operator(self, permit: Permit) -> LinearMap:
        if self._too_large and self.l1:
            raise InputError(f"l1 acts on every cell, and {self._too_large}; set l1 to 0")
        return super()._operator(permit)

    def _prepare(self, operator: Model) -> None:
        self._model = operator
        if not self._too_large:
            super()._prepare(operator)

    def _guess(self) -> Vector:
        return self._model.pieces[0].map.adjoint(self.values) / np.maximum(
            self._model.pieces[0].map.adjoint(np.ones(len(self.values))), 1
        )

    def _origin(self) -> Certificate:
        if not self._too_large:
            return super()._origin()
        nothing, y = np.zeros((0, sum(self.shape) + 1)), np.zeros(len(self.values))
        return Certificate(
            x=y[:0],
            factors=nothing,
            y=y,
            objective=self._at_zero()[0],
            lower_bound=0.0,
            residual=0.0,
        )

    def _warm(self, x: Any, y: ArrayLike) -> Certificate:
        if np.shape(x) != self.shape:
            raise InputError(f"start.x has the shape {np.shape(x)}, not {self.shape}")
        origin, duals = self._origin(), _checks.real_vector("start.y", y, None, "")
        if len(duals) != len(origin.y):  # Only the loss's part means the same to every method.
            duals = np.pad(
                duals[: len(self.values)], (0, len(origin.y) - min(len(duals), len(self.values)))
            )
        dense = origin.x if self._too_large else _checks.real_array("start.x", np.asarray(x))
        return replace(
            origin, x=dense, y=duals, factors=x._packed() if isinstance(x, LowRank) else None
        )

    def _extras(self, best: Certificate, status: Status, operator: Any) -> dict[str, Any]:
        return {} if best.factors is None else {"x": LowRank._unpacked(best.factors, self.shape)}
