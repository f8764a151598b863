"""The norms that users give as `norm=`."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector
from mpdist._public import PublicClass
from mpdist.errors import InputError
from mpdist.functions.atomic import JoinedNorm
from mpdist.functions.group import GroupNorm
from mpdist.functions.l1 import L1Norm
from mpdist.functions.nuclear import NuclearNorm
from mpdist.functions.variables import Variables


class NormArgument(PublicClass, ABC):
    @abstractmethod
    def _variables(self, columns: int) -> Variables: ...


def variables_for(norm: NormArgument, columns: int, *, free: bool = False) -> Variables:
    """Raises if the norm is made for another number of columns, or has a weight of 0 that it may not."""
    variables = norm._variables(columns)  # noqa: SLF001 - kept off the public class
    if len(variables.free) and not free:
        raise InputError(
            f"column {variables.free[0]} has the weight 0, but weights must be positive: only Lasso "
            "takes free columns. Use a small weight"
        )
    return variables


def _weights(weights: ArrayLike | None) -> Vector | None:
    return None if weights is None else _checks.weights("weights", weights, None, "")


def _inverse(weights: Vector) -> Vector:
    return np.asarray(1 / np.where(weights, weights, np.inf))


def _nuclear(shape: tuple[int, int], columns: int) -> NuclearNorm:
    if math.prod(shape) != columns:
        raise InputError(f"x cannot have the shape {shape}: the matrix has {columns} columns")
    return NuclearNorm(shape)


class L1(NormArgument):
    """The norm Σⱼ weightsⱼ·|xⱼ|, which makes x sparse. It is the default `norm=` of every problem.

    Args:
        weights: A weight for each column. By default all are 1. In a `Lasso`, a weight of 0 frees
            its column from the norm. Other problems need positive ones.

    Examples:
        >>> lasso = mpdist.Lasso(np.eye(2), [3.0, 3.0], 1.0, norm=mpdist.L1([1, 5]))
        >>> mpdist.solve(lasso).x.round(3)
        array([2., 0.])
    """

    def __init__(self, weights: ArrayLike | None = None) -> None:
        self.weights = _weights(weights)

    def _variables(self, columns: int) -> Variables:
        if self.weights is None:
            return Variables(L1Norm(columns))
        weights = _checks.vector("weights", self.weights, columns, "columns")
        return Variables(L1Norm(columns), _inverse(weights))

    def __repr__(self) -> str:
        return "L1()" if self.weights is None else f"L1({len(self.weights)} weights)"


class GroupL2(NormArgument):
    """The norm Σ weights_g·‖x_g‖₂ over groups g of columns, which keeps or drops each group whole.

    Args:
        groups: A label for each column. Columns with equal labels form a group.
        weights: A weight for each group, in the sorted order of the labels. By default all are 1. Only
            a `Lasso` takes a weight of 0.

    Examples:
        >>> norm = mpdist.GroupL2(["a", "a", "b"])
        >>> mpdist.solve(mpdist.Lasso(np.eye(3), [6.0, 8.0, 4.0], 5.0, norm=norm)).x.round(3)
        array([3., 4., 0.])
    """

    def __init__(self, groups: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.groups, self.weights = _checks.labels("groups", groups, None, ""), _weights(weights)
        if self.weights is not None and len(self.weights) != self.groups.max() + 1:
            raise InputError(
                f"there are {len(self.weights)} weights for {self.groups.max() + 1} groups"
            )

    def _variables(self, columns: int) -> Variables:
        norm = GroupNorm(_checks.labels("groups", self.groups, columns, "columns"))
        return Variables(
            norm, None if self.weights is None else _inverse(self.weights)[self.groups]
        )

    def __repr__(self) -> str:
        return f"GroupL2({self.groups.max() + 1} groups)"


class Nuclear(NormArgument):
    """The sum of the singular values of `x.reshape(shape)`, which makes its rank low.

    Args:
        shape: The rows and columns of x as a matrix. Their product is the number of columns of A.

    Examples:
        >>> lasso = mpdist.Lasso(np.eye(4), [3.0, 2.0, 2.0, 3.0], 2.0, norm=mpdist.Nuclear((2, 2)))
        >>> mpdist.solve(lasso, eps=1e-9).x.reshape(2, 2).round(3)
        array([[1.5, 1.5],
               [1.5, 1.5]])
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = _checks.matrix_shape(shape)

    def _variables(self, columns: int) -> Variables:
        return Variables(_nuclear(self.shape, columns))

    def __repr__(self) -> str:
        return f"Nuclear({self.shape})"


class SparsePlusLowRank(NormArgument):
    """The least l1·‖S‖₁ + nuclear·‖L‖_* with S + L = `x.reshape(shape)`.

    `Result.parts` holds the sparse S and the low-rank L, flattened, one a row.

    Args:
        shape: The rows and columns of x as a matrix. Their product is the number of columns of A.
        l1: The weight of the sparse part, above 0.
        nuclear: The weight of the low-rank part, above 0.

    Examples:
        One entry of a matrix of ones is spoilt, and the sparse part finds it.

        >>> X = np.ones((6, 6))
        >>> X[2, 3] = 9
        >>> norm = mpdist.SparsePlusLowRank((6, 6), l1=0.5)
        >>> result = mpdist.solve(mpdist.Lasso(np.eye(36), X.ravel(), 0.1, norm=norm), eps=1e-8)
        >>> np.argwhere(result.parts[0].reshape(6, 6) > 1)
        array([[2, 3]])
    """

    def __init__(self, shape: tuple[int, int], *, l1: float, nuclear: float = 1.0) -> None:
        self.shape = _checks.matrix_shape(shape)
        self.l1 = _checks.number("l1", l1, positive=True)
        self.nuclear = _checks.number("nuclear", nuclear, positive=True)

    def _variables(self, columns: int) -> Variables:
        norm = JoinedNorm([L1Norm(columns), _nuclear(self.shape, columns)])
        return Variables(norm, np.repeat([1 / self.l1, 1 / self.nuclear], columns), copies=2)

    def __repr__(self) -> str:
        return f"SparsePlusLowRank({self.shape}, l1={self.l1:g}, nuclear={self.nuclear:g})"
