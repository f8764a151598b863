"""SciPy `LinearOperator`s, which offer only products."""

import math
from typing import Any

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs, LineSplit
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Axis, Window, as_slice


class _OperatorCosts(Costs):
    """Each line takes a whole product."""

    def line_split(self, axis: Axis) -> LineSplit:
        return "windows"

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        return len(indices) * math.prod(self.shape)

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        return math.inf

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        return (64, self.shape[1]) if axis == ROWS else (self.shape[0], 64)


class OperatorSource(Source):
    def __init__(self, operator: Any) -> None:
        self.shape = _checks.matrix_shape(operator.shape)
        _checks.numeric_dtype("the operator", np.dtype(operator.dtype))
        self.dtype = wide(np.dtype(operator.dtype))
        self.costs = _OperatorCosts(self.shape, grain=self.shape)
        self.identity = SourceIdentity("LinearOperator", portable=False)
        self._operator = operator
        self._check_adjoint()

    def _check_adjoint(self) -> None:
        """A wrong or rounded `rmatvec` would make every certificate wrong, with no sign of it."""
        rng = np.random.default_rng(0)
        x, y = (rng.standard_normal((1, size)) for size in self.shape[::-1])
        try:
            ax, aty = self.product(self.whole, x, y, BlockCache(0))
        except NotImplementedError as error:
            raise InputError("the LinearOperator needs an rmatvec as well as a matvec") from error
        if not np.isfinite(size := np.linalg.norm(ax) + np.linalg.norm(aty)):
            raise InputError("the LinearOperator returns NaN or infinity")
        if (error_ := abs(np.vdot(y, ax) - np.vdot(aty, x))) > 1e-9 * size:
            raise InputError(
                "the LinearOperator's rmatvec is not the transpose of its matvec in float64: they "
                f"differ by a relative {error_ / size:.1g}"
            )

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        ax = np.array([self._operator.matvec(v.copy()) for v in x]).reshape(-1, self.shape[0])
        aty = np.array([self._operator.rmatvec(v.copy()) for v in y]).reshape(-1, self.shape[1])
        if wide(ax.dtype, aty.dtype, self.dtype) != self.dtype:
            raise InputError("the LinearOperator returns complex numbers, but its dtype is real")
        return ax.astype(self.dtype), aty.astype(self.dtype)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        stacks = [np.zeros((0, size)) for size in self.shape]
        stacks[axis] = (indices[:, None] == np.arange(self.shape[axis])).astype(np.float64)
        ax, aty = self.product(self.whole, stacks[1], stacks[0], cache)
        return (aty.conj() if axis == ROWS else ax)[:, as_slice(span)]
