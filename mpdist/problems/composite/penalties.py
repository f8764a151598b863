"""Losses and penalties."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, dot, norm
from mpdist.errors import InputError
from mpdist.geometry.atoms import Atoms, Entries, Groups, SingularValues
from mpdist.matrix.linear_map import Meter
from mpdist.problems.composite.maps import Chain, Differences
from mpdist.problems.composite.term import Piece, Term, Uptake


class Squared(Term):
    """½‖z‖₂² for z = Bx + c. See `Term` for the arguments."""

    _loss, _uptake = True, Uptake.ANY

    def _value(self, z: Vector) -> float:
        return self.weight * dot(z, z) / 2

    def _prox(self, v: Vector, step: float) -> Vector:
        return v / (1 + step * self.weight)

    def _dual_prox(self, v: Vector, step: float) -> Vector:
        return v / (1 + step / self.weight)

    def _conjugate(self, y: Vector) -> float:
        return dot(y, y) / (2 * self.weight)


class Hinge(Term):
    """Σ max(0, 1 − labelsᵢ·zᵢ), for labels of ±1."""

    _loss = True

    def __init__(self, labels: ArrayLike, B: object = None, c: Any = None, **options: Any) -> None:
        super().__init__(B, c, **options)
        self.labels = _checks.real_vector("labels", labels, None, "")
        self._length = len(self.labels)
        if len(bad := self.labels[np.abs(self.labels) != 1]):
            raise InputError(f"the hinge loss takes labels of -1 and +1, not {bad[0]:g}")

    def _value(self, z: Vector) -> float:
        return self.weight * float(np.maximum(1 - self.labels * z, 0).sum())

    def _prox(self, v: Vector, step: float) -> Vector:
        return np.asarray(v + self.labels * np.clip(1 - self.labels * v, 0, step * self.weight))

    def _dual_prox(self, v: Vector, step: float) -> Vector:
        return self.labels * np.clip(self.labels * v - step, -self.weight, 0)

    def _gauge(self, y: Vector) -> float:
        signed = self.labels * y
        return math.inf if signed.max() > 0 else -float(signed.min()) / self.weight

    def _conjugate(self, y: Vector) -> float:
        return dot(self.labels, y)


class _Norm(Term):
    _homogeneous = True

    @abstractmethod
    def _atoms(self, length: int) -> Atoms: ...

    def _value(self, z: Vector) -> float:
        return self.weight * self._atoms(len(z)).total(z) if z.any() else 0.0

    def _prox(self, v: Vector, step: float) -> Vector:
        return self._atoms(len(v)).shrink(v, step * self.weight)

    def _dual_prox(self, v: Vector, step: float) -> Vector:
        return v - self._prox(v, 1.0)

    def _gauge(self, y: Vector) -> float:
        return self._atoms(len(y)).largest(y) / self.weight

    def _conjugate(self, y: Vector) -> float:
        return 0.0


class L1(_Norm):
    """‖z‖₁, as a penalty."""

    _uptake = Uptake.ENTRIES

    def _atoms(self, length: int) -> Atoms:
        return Entries(length)

    def _dual_prox(self, v: Vector, step: float) -> Vector:
        return np.clip(v, -self.weight, self.weight)


class Absolute(L1):
    """‖z‖₁, as a loss."""

    _loss = True


class _Whole(Atoms):
    def __init__(self, size: int) -> None:
        self.size, self.count = size, 1

    def split(self, v: Vector) -> Any:
        length = norm(v, 2)
        return np.array([length]), lambda sizes: v * (sizes[0] / (length or 1))


class L2(_Norm):
    """‖z‖₂, not squared."""

    _loss, _uptake = True, Uptake.LENGTH

    def _atoms(self, length: int) -> Atoms:
        return _Whole(length)


class Group(_Norm):
    """The sum of the ℓ2 norms of the groups of z, given a label for each entry."""

    _uptake = Uptake.GROUPS

    def __init__(self, groups: ArrayLike, B: object = None, c: Any = None, **options: Any) -> None:
        super().__init__(B, c, **options)
        self.groups = _checks.labels("groups", groups, None, "")
        self._length, self._groups = len(self.groups), Groups(self.groups)

    def _atoms(self, length: int) -> Atoms:
        return self._groups


class Nuclear(_Norm):
    """The sum of the singular values of `z.reshape(shape)`."""

    _uptake = Uptake.SPECTRUM

    def __init__(
        self, shape: tuple[int, int], B: object = None, c: Any = None, **options: Any
    ) -> None:
        super().__init__(B, c, **options)
        self.shape = _checks.matrix_shape(shape)
        self._length = math.prod(self.shape)

    def _atoms(self, length: int) -> Atoms:
        return SingularValues(self.shape)


class TotalVariation(L1):
    """The sum of the absolute differences of neighbours in `z.reshape(shape)`, along every axis."""

    def __init__(
        self, shape: int | tuple[int, ...], B: object = None, c: Any = None, **options: Any
    ) -> None:
        super().__init__(B, c, **options)
        sides = shape if isinstance(shape, tuple | list) else (shape,)
        self.shape = tuple(_checks.integer("each side of shape", side, least=1) for side in sides)
        self._length = math.prod(self.shape)
        if self._length < 2:
            raise InputError("total variation needs at least two entries")

    def _placed(self, size: int, meter: Meter) -> Piece:
        inner, outer = super()._placed(size, meter), Differences(self.shape)
        whole = outer if inner.direct else Chain(outer, inner.map)
        return inner._replace(map=whole, offset=outer.apply(inner.offset))
