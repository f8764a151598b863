"""The norms that can be minimised."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.errors import InputError
from mpdist.geometry.atoms import Atoms, Entries, Groups, Joined, SingularValues
from mpdist.matrix.linear_map import LinearMap, Meter
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.operator import Operator
from mpdist.matrix.views import Repeated


class Variables(NamedTuple):
    """The methods' u, whose norm is the plain sum of its atoms' sizes. The user's x is Σ parts."""

    atoms: Atoms
    #: The parts are u·factors, cut into `copies` equal lengths.
    factors: Vector | None = None
    copies: int = 1

    @property
    def unsampled(self) -> str | None:
        return "it has no sampler for a sum of parts" if self.copies > 1 else None

    def x(self, u: Vector) -> Vector:
        scaled = u if self.factors is None else u * self.factors
        return scaled if self.copies == 1 else scaled.reshape(self.copies, -1).sum(axis=0)

    def parts(self, u: Vector) -> Array | None:
        if self.copies == 1 or self.factors is None:
            return None
        return (u * self.factors).reshape(self.copies, -1)

    def u(self, x: Vector) -> Vector:
        shares = np.tile(x / self.copies, self.copies)
        return shares if self.factors is None else shares / self.factors

    def operator(self, matrix: Matrix, meter: Meter) -> LinearMap:
        if self.copies == 1 or self.factors is None:
            return Operator(matrix, meter, self.factors)
        return Repeated(Operator(matrix, meter), self.factors)


class Norm(ABC):
    @abstractmethod
    def _variables(self, columns: int) -> Variables: ...

    def _arguments(self) -> dict[str, Any]:
        return dict(vars(self))


def checked(norm: object) -> Norm:
    if norm is not None and not isinstance(norm, Norm):
        kinds = "L1, GroupL2, Nuclear or SparsePlusLowRank"
        raise InputError(f"norm must be an mpdist.{kinds}, not {norm!r}")
    return norm or L1()


def _weights(weights: ArrayLike | None) -> Vector | None:
    if weights is None:
        return None
    values = _checks.real_vector("weights", weights, None, "")
    if len(bad := np.flatnonzero(values <= 0)):
        raise InputError(
            f"weights[{bad[0]}] is {values[bad[0]]:g}, but weights must be positive: a free column "
            "needs aᵀy = 0 exactly, which no certificate can show in floating point. Use a small weight"
        )
    return values


class L1(Norm):
    """Σⱼ weightsⱼ·|xⱼ|, with one positive weight for each column, or with all weights 1."""

    def __init__(self, weights: ArrayLike | None = None) -> None:
        self.weights = _weights(weights)

    def _variables(self, columns: int) -> Variables:
        if self.weights is None:
            return Variables(Entries(columns))
        return Variables(
            Entries(columns), 1 / _checks.vector("weights", self.weights, columns, "columns")
        )

    def __repr__(self) -> str:
        return "L1()" if self.weights is None else f"L1({len(self.weights)} weights)"


class GroupL2(Norm):
    """The sum of the ℓ2 norms of groups of x.

    Args:
        groups: A label for each column.
        weights: A positive weight for each group, in the sorted order of the labels.
    """

    def __init__(self, groups: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.groups, self.weights = _checks.labels("groups", groups, None, ""), _weights(weights)
        if self.weights is not None and len(self.weights) != self.groups.max() + 1:
            raise InputError(
                f"there are {len(self.weights)} weights for {self.groups.max() + 1} groups"
            )

    def _variables(self, columns: int) -> Variables:
        atoms = Groups(_checks.labels("groups", self.groups, columns, "columns"))
        return Variables(atoms, None if self.weights is None else 1 / self.weights[self.groups])

    def __repr__(self) -> str:
        return f"GroupL2({self.groups.max() + 1} groups)"


class Nuclear(Norm):
    """The sum of the singular values of `x.reshape(shape)`."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = _checks.matrix_shape(shape)

    def _variables(self, columns: int) -> Variables:
        if math.prod(self.shape) != columns:
            raise InputError(
                f"x cannot have the shape {self.shape}: the matrix has {columns} columns"
            )
        return Variables(SingularValues(self.shape))

    def __repr__(self) -> str:
        return f"Nuclear({self.shape})"


class SparsePlusLowRank(Norm):
    """The least l1·‖S‖₁ + nuclear·‖L‖_* with S + L = `x.reshape(shape)`. `Result.parts` has S and L."""

    def __init__(self, shape: tuple[int, int], *, l1: float, nuclear: float = 1.0) -> None:
        self.shape = _checks.matrix_shape(shape)
        self.l1 = _checks.number("l1", l1, positive=True)
        self.nuclear = _checks.number("nuclear", nuclear, positive=True)

    def _variables(self, columns: int) -> Variables:
        atoms = Joined([Entries(columns), Nuclear(self.shape)._variables(columns).atoms])
        return Variables(atoms, np.repeat([1 / self.l1, 1 / self.nuclear], columns), copies=2)

    def __repr__(self) -> str:
        return f"SparsePlusLowRank({self.shape}, l1={self.l1:g}, nuclear={self.nuclear:g})"
