"""Columns that are held at 2 bits an entry."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices, Vector, joined, parts
from mpdist.execution import threads
from mpdist.matrix.held import packed_kernels
from mpdist.matrix.held.columns import QuadraticModel, SweptModel
from mpdist.matrix.held.local import DenseColumns, DenseModel, LocalColumns
from mpdist.sources.packed import codes, kernels
from mpdist.sources.packed.source import summary
from mpdist.sources.windows import as_slice

#: So many columns stay in cache while a stack of vectors goes by.
_TOGETHER = 128


class PackedColumns(LocalColumns):
    @staticmethod
    def summarise(
        entries: Any, slots: Indices, length: int, centred: bool, means: Vector, norms: Vector
    ) -> None:
        found = summary(entries, length, slots)
        means[:] = found.mean if centred else 0
        norms[:] = np.sqrt(found.squared_deviations + length * (found.mean - means) ** 2)

    def _tables(self, slots: Indices, offsets: Vector) -> Array:
        return codes.values(codes.fills(self.entries)[slots]) - offsets[:, None]

    def _add(self, slots: Indices, offsets: Vector, amounts: Array, out: Array) -> None:
        if np.iscomplexobj(out):
            self._add(slots, offsets, amounts.real, out.real)
            return self._add(slots, offsets, amounts.imag, out.imag)
        tables, image = self._tables(slots, offsets) * amounts[:, None], codes.padded(out)

        def work(rows: range) -> None:
            kernels.combine(self.entries, slots, tables, rows, image)

        threads.share(work, len(image), len(slots) * self.length, grain=64)
        out[:] = image[: self.length]
        return None

    def _dots(self, slots: Indices, offsets: Vector, y: Array, out: Array) -> None:
        stack = codes.padded(parts(y[None]) if np.iscomplexobj(y) else y[None])
        found = kernels.adjoints(self.entries, slots, self._tables(slots, offsets), stack)
        out[:] = joined(found)[0] if np.iscomplexobj(y) else found[0]

    def adjoints(self, stack: Array) -> Array:
        tables, out = self._tables(self.slots, self.offsets), np.empty((len(stack), len(self)))
        stack = codes.padded(stack.reshape(-1, self.length))

        def work(span: range) -> None:
            for start in span[::_TOGETHER]:
                own = as_slice(range(start, min(start + _TOGETHER, span.stop)))
                out[:, own] = kernels.adjoints(self.entries, self.slots[own], tables[own], stack)

        threads.share(work, len(self), self.cost, grain=4)
        return out * self.factors

    def stored(self, slots: Indices) -> Array:
        words = self.entries[slots]
        return codes.decoded(words, range(self.length), codes.values(codes.fills(words)))

    def model(self, quadratic: QuadraticModel) -> SweptModel:
        if quadratic.is_complex:  # The kernels are real, so the columns in use are unpacked.
            own = replace(self, entries=self.stored(self.slots), slots=np.arange(len(self)))
            return DenseColumns(**vars(own)).model(quadratic)
        return _PackedModel(self, self._offsets_for(quadratic), quadratic)


class _PackedModel(DenseModel):
    _kernels = packed_kernels

    @staticmethod
    def _fits_float32(entries: Array) -> bool:
        return True

    @staticmethod
    def _vector(values: Array, dtype: np.dtype[Any]) -> Array:
        return codes.padded(values, dtype)

    @staticmethod
    def _sweep_weights(weights: Array, *, given: bool) -> Array:
        return weights
