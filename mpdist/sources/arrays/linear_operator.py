"""Objects that offer only products, such as the operators of SciPy and pylops."""

import math
from typing import Any

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Axis, Window, as_slice

#: By how much the two products may disagree, relative to their size, in each precision.
_SINGLE, _DOUBLE = 1e-5, 1e-9


class _OperatorCosts(Costs):
    """Each line takes a whole product."""

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        return len(indices) * math.prod(self.shape)

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        return math.inf


class OperatorSource(Source):
    def __init__(self, operator: Any) -> None:
        self.shape = _checks.matrix_shape(tuple(operator.shape))
        self._operator = operator
        stated = np.dtype(getattr(operator, "dtype", None) or float)
        _checks.numeric_dtype("the operator", stated)
        # Its own type may be that of its unknowns alone.
        image = np.asarray(operator.matvec(np.cos(np.arange(self.shape[1]))))
        self.dtype, self._real_unknowns = wide(stated, image.dtype), False
        self.costs = _OperatorCosts(
            self.shape,
            grain=self.shape,
            line_splits=("windows", "windows"),
            read_shapes=((64, self.shape[1]), (self.shape[0], 64)),
        )
        self.identity = SourceIdentity("LinearOperator", portable=False, **self._examined(stated))

    def _examined(self, stated: np.dtype[Any]) -> dict[str, Any]:
        """A wrong or rounded `rmatvec` would make every certificate wrong, with no sign of it."""
        rng, is_complex = np.random.default_rng(0), self.dtype.kind == "c"
        x: Array
        y: Array
        x, y = (rng.standard_normal((2, size)) for size in self.shape[::-1])
        if is_complex:
            x, y = x + 1j * np.roll(x, 1, 0) * [[1], [-1]], y + 1j * np.roll(y, 1, 0) * [[1], [-1]]
        try:
            aty = np.array([np.ravel(self._operator.rmatvec(v.copy())) for v in y])
            # Such an rmatvec is the adjoint of a map of real unknowns to complex data.
            self._real_unknowns = bool(is_complex and aty.any() and not aty.imag.any())
            ax = np.array([np.ravel(self._operator.matvec(self._unknowns(v))) for v in x])
        except NotImplementedError as error:
            raise InputError("the LinearOperator needs an rmatvec as well as a matvec") from error
        is_single = any(_is_single(own) for own in (stated, ax.dtype, aty.dtype))
        is_single |= all((own == own.astype(np.complex64)).all() for own in (ax, aty))
        ax, aty = self._checked(ax, aty)
        if not np.isfinite(size := np.linalg.norm(ax) + np.linalg.norm(aty)):
            raise InputError("the LinearOperator returns NaN or infinity")
        gaps = (y.conj() @ ax.T) - (aty.conj() @ x.T)
        error_ = float(np.abs(gaps.real if self._real_unknowns else gaps).max() / (size or 1))
        if error_ > (_SINGLE if is_single else _DOUBLE):
            raise InputError(
                f"the LinearOperator's rmatvec is not the transpose of its matvec in "
                f"float{32 if is_single else 64}: they differ by a relative {error_:.1g}"
            )
        rounds = error_ > _DOUBLE / 1000 and is_single
        notes = ["real unknowns"] * self._real_unknowns + ["float32 arithmetic"] * rounds
        return {"notes": tuple(notes), "rounding": _SINGLE / 10 * rounds}

    def _unknowns(self, x: Array) -> Array:
        return np.array(x.real if self._real_unknowns else x)

    def _checked(self, ax: Array, aty: Array) -> tuple[Array, Array]:
        for own, size, name in (ax, self.shape[0], "matvec"), (aty, self.shape[1], "rmatvec"):
            if len(own) and own.shape[1] != size:
                raise InputError(
                    f"the LinearOperator's {name} returns {own.shape[1]} numbers, not {size}"
                )
        if wide(ax.dtype, aty.dtype, self.dtype) != self.dtype:
            raise InputError("the LinearOperator returns complex numbers, but its dtype is real")
        return ax.reshape(-1, self.shape[0]).astype(self.dtype), aty.reshape(
            -1, self.shape[1]
        ).astype(self.dtype)

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        ax = np.array([np.ravel(self._operator.matvec(self._unknowns(v))) for v in x])
        aty = np.array([np.ravel(self._operator.rmatvec(v.copy())) for v in y])
        return self._checked(ax, aty)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        stacks = [np.zeros((0, size)) for size in self.shape]
        stacks[axis] = (indices[:, None] == np.arange(self.shape[axis])).astype(np.float64)
        ax, aty = self.product(self.whole, stacks[1], stacks[0], cache)
        if axis == ROWS and self._real_unknowns:
            aty = aty - 1j * self.product(self.whole, stacks[1], 1j * stacks[0], cache)[1]
        return (aty.conj() if axis == ROWS else ax)[:, as_slice(span)]


def _is_single(dtype: np.dtype[Any]) -> bool:
    return dtype in (np.float32, np.complex64)
