"""A map as the matrix that is stored, and the centring and scaling that its views apply to that."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import issparse

from mpdist._arrays import Array, Indices, Vector
from mpdist.matrix import pricing
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.operator import Operator
from mpdist.matrix.pricing import Joint, Priced
from mpdist.matrix.views.centred import Centred, centred
from mpdist.matrix.views.scaled import Scaled
from mpdist.sources.source import ColumnBlock, Source
from mpdist.sources.windows import COLUMNS, as_slice

#: Columns are costly if a few dozen scattered ones take this share of a pass more than their entries.
_DEAR, _FEW = 0.25, 64
#: The bytes of a held sparse entry with the copies that a model makes, and those of a column besides.
_SPARSE_ENTRY, _SPARSE_COLUMN = 32, 200


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """P·inner·diag(factors), where P centres a vector or is the identity."""

    inner: LinearMap
    factors: Vector | None = None
    centred: bool = False
    #: If this stands for one block of a stack, whose columns then count from 0.
    block: ColumnBlock | None = None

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
    def _source(self) -> Source | None:
        if self.block:
            return self.block.source
        return self.operator.engine.source if self.operator else None

    @cached_property
    def blocks(self) -> list[tuple[ColumnBlock, "Unwrapped"]]:
        """Those of a stack, each of which is held in its own form. Any other matrix has none."""
        found, factors = [], self.factors
        for block in self._source.column_blocks if self._source else ():
            if block.source is not self._source:
                own = None if factors is None else factors[as_slice(block.columns)]
                found.append((block, replace(self, factors=own, block=block)))
        return found

    @property
    def _form(self) -> tuple[np.dtype[Any], float]:
        return self._source.stored_form if self._source else (np.dtype(float), 1.0)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._form[0]

    @property
    def stored_length(self) -> int:
        return self._source.stored_length if self._source else self.inner.shape[0]

    @cached_property
    def _sizes(self) -> Array | None:
        return self._source.column_sizes if self._source else None

    @cached_property
    def _bytes(self) -> Array:
        """What each column takes as it is held."""
        if self.blocks:
            return np.concatenate([own._bytes for _, own in self.blocks])  # noqa: SLF001
        sizes = np.diff(self.resident.indptr) if issparse(self.resident) else self._sizes
        if sizes is None:
            return np.full(self.footprint(), self.column_bytes)
        return np.asarray(_SPARSE_ENTRY * sizes.astype(float) + _SPARSE_COLUMN)

    @property
    def reads_sparse(self) -> bool:
        return self._sizes is not None

    @cached_property
    def column_bytes(self) -> int:
        """For sparse columns and for a stack, those of an average one."""
        if self.blocks:
            return int(self._bytes.mean())
        if self._sizes is None:
            return self.stored_length * self.dtype.itemsize
        return int(_SPARSE_ENTRY * self._sizes.mean()) + _SPARSE_COLUMN

    @cached_property
    def footprints(self) -> Indices | None:
        """How many times `column_bytes` each column takes, if they differ."""
        if self.blocks:
            sizes = self._bytes
        elif self._sizes is not None:
            sizes = _SPARSE_ENTRY * self._sizes
        else:
            return None
        return np.maximum(1, np.rint(sizes / self.column_bytes)).astype(np.int64)

    def footprint(self, indices: Indices | None = None) -> int:
        """The memory of these columns, or of all, in units of an average column."""
        if self.footprints is None:
            return (self._source or self.inner).shape[1] if indices is None else len(indices)
        return int((self.footprints if indices is None else self.footprints[indices]).sum())

    def factors_of(self, indices: Indices) -> Vector:
        """What the stored entries of these columns are to be multiplied by."""
        units = np.full(len(indices), self._form[1])
        for (_, columns, source), _ in self.blocks:
            units[(indices >= columns.start) & (indices < columns.stop)] = source.stored_form[1]
        return units if self.factors is None else units * self.factors[indices]

    @cached_property
    def resident(self) -> Any:
        """The stored columns, one a row, if they are all in this process's memory."""
        return self._source.resident_columns() if self._source else None

    @property
    def in_place(self) -> bool:
        """Whether each of those is in one stretch of memory."""
        if self.blocks:
            return all(own.in_place for _, own in self.blocks)
        found = self.resident
        return found.flags.c_contiguous if isinstance(found, np.ndarray) else found is not None

    @cached_property
    def has_costly_columns(self) -> bool:
        if self.operator is None:
            return True
        (m, n), costs = self.inner.shape, self.operator.engine.source.costs
        few = np.unique(np.linspace(0, n - 1, _FEW).astype(np.int64))
        return costs.line_entries(COLUMNS, few) - len(few) * m > _DEAR * m * n

    def columns(self, indices: Indices) -> Iterator[tuple[Indices, Array]]:
        """In the stored form, one a row, in batches."""
        if self.operator is None:
            return self.inner.columns(indices)
        first = self.block.columns.start if self.block else 0
        return (
            (own - first, lines) for own, lines in self.operator.stored_columns(indices + first)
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
