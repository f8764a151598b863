"""A map as the matrix that is stored, and the centring and scaling that its views apply to that."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix import pricing
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.operator import Operator
from mpdist.matrix.pricing import Joint, Priced
from mpdist.matrix.views.centred import Centred, centred
from mpdist.matrix.views.scaled import Scaled
from mpdist.sources.windows import COLUMNS

#: Columns are dear if a few dozen scattered ones take this share of a pass more than their entries.
_DEAR, _FEW = 0.25, 64
#: The bytes of a held sparse entry with the copies that a model makes, and those of a column besides.
_SPARSE_ENTRY, _SPARSE_COLUMN = 32, 200


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """P·inner·diag(factors), where P centres a vector or is the identity."""

    inner: LinearMap
    factors: Vector | None = None
    centred: bool = False

    @staticmethod
    def of(matrix: LinearMap) -> "Unwrapped":
        if isinstance(matrix, Centred):
            return replace(Unwrapped.of(matrix.inner), centred=True)
        if isinstance(matrix, Scaled):
            found = Unwrapped.of(matrix.inner)
            return replace(
                found, factors=matrix.factors * (1 if found.factors is None else found.factors)
            )
        return Unwrapped(matrix)

    @property
    def operator(self) -> Operator | None:
        """If `inner` is the user's matrix, and not another view of it."""
        return self.inner if isinstance(self.inner, Operator) else None

    @property
    def _form(self) -> tuple[np.dtype[Any], float]:
        return self.operator.engine.source.stored_form if self.operator else (np.dtype(float), 1.0)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._form[0]

    @property
    def stored_length(self) -> int:
        return self.operator.engine.source.stored_length if self.operator else self.inner.shape[0]

    @cached_property
    def _sizes(self) -> Array | None:
        return self.operator.engine.source.column_sizes if self.operator else None

    @property
    def reads_sparse(self) -> bool:
        return self._sizes is not None

    @cached_property
    def column_bytes(self) -> int:
        """For sparse columns, those of an average one."""
        if self._sizes is None:
            return self.stored_length * self.dtype.itemsize
        return int(_SPARSE_ENTRY * self._sizes.mean()) + _SPARSE_COLUMN

    @cached_property
    def loads(self) -> Indices | None:
        """How many times `column_bytes` each column takes, if they differ."""
        if self._sizes is None:
            return None
        return np.maximum(1, np.rint(_SPARSE_ENTRY * self._sizes / self.column_bytes)).astype(
            np.int64
        )

    def load(self, indices: Indices | None = None) -> int:
        """That of these columns, or of all. Capacities are in the same unit."""
        if self.loads is None:
            return self.inner.shape[1] if indices is None else len(indices)
        return int((self.loads if indices is None else self.loads[indices]).sum())

    def factors_of(self, indices: Indices) -> Vector:
        """What the stored entries of these columns are to be multiplied by."""
        return self._form[1] * (
            np.ones(len(indices)) if self.factors is None else self.factors[indices]
        )

    @cached_property
    def resident(self) -> Any:
        """The stored columns, one a row, if they are all in this process's memory."""
        return self.operator.engine.source.resident_columns() if self.operator else None

    @property
    def in_place(self) -> bool:
        """Whether each of those is in one stretch of memory."""
        found = self.resident
        return found.flags.c_contiguous if isinstance(found, np.ndarray) else found is not None

    @cached_property
    def has_dear_columns(self) -> bool:
        if self.operator is None:
            return True
        (m, n), costs = self.inner.shape, self.operator.engine.source.costs
        few = np.unique(np.linspace(0, n - 1, _FEW).astype(np.int64))
        return costs.line_entries(COLUMNS, few) - len(few) * m > _DEAR * m * n

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        """In the stored form, one a row, in batches."""
        return (
            self.operator.stored_columns(indices) if self.operator else self.inner.columns(indices)
        )

    def reserve(self, key: str, size: int) -> None:
        if self.operator:
            self.operator.engine.reserve(key, size)

    def keepable(self, y: Array) -> int:
        """How many columns a pass on this stack can keep, where they would cost a pass of their own."""
        return pricing.keepable(self.operator.engine, y) if self.operator else 0

    def inward(self, y: Array) -> Array:
        """A stack as `inner` is to multiply it."""
        return centred(y) if self.centred else y

    def outward(self, products: Array) -> Array:
        """Aᵀ·y, from the products of `inner`."""
        return products if self.factors is None else products * self.factors

    def price(self, y: Array, scorer: Joint, count: int) -> Priced:
        """The products of `inner` with a stack, and the `count` stored columns most wanted."""
        if self.operator and count:
            return self.operator.price_and_keep(y, scorer, count)
        return Priced(self.inner.price(y))
